//! The OpenAPI document. The admin API's operations are derived from its types. Protocols that others designed
//! describe theirs in a fragment. The route table says which are served, where, and to whom.

use actix_web::http::Method;
use actix_web::{HttpResponse, web};
use schemars::generate::SchemaSettings;
use serde_json::{Value, json};

use crate::route::{Access, Route};
use crate::{Listener, Settings, Shared, tinode};

/// Each holds `paths` and `components`. Tinode's is apart, because its paths follow a setting.
const FRAGMENTS: &[&str] = &[
    // The frame of the document, and the routes that belong to no protocol.
    include_str!("../openapi.json"),
    include_str!("bridges/openapi.json"),
    include_str!("consumers/openapi.json"),
    include_str!("integrations/openapi.json"),
    include_str!("matrix/openapi.json"),
    include_str!("oidc/openapi.json"),
    include_str!("sunbird/openapi.json"),
];

/// Gives a listener's routes, this document's own among them.
type Table = fn(Listener, &Settings) -> Vec<Route>;

pub fn routes(table: Table) -> Vec<Route> {
    let serve = move |shared: web::Data<Shared>| {
        let document = document(table, &shared.settings).map_err(actix_web::error::ErrorInternalServerError);
        std::future::ready(document.map(|document| HttpResponse::Ok().json(document)))
    };
    vec![Route::new(Method::GET, "/openapi.json", Access::IfRequired(None), serve)]
}

fn document(table: Table, settings: &Settings) -> serde_json::Result<Value> {
    let mut document = fragments(table, settings)?;
    let described = document["paths"].take();
    for listener in Listener::OVER_TCP {
        for route in table(*listener, settings) {
            let (path, method) = (template(&route.path), route.method.as_str().to_lowercase());
            let operation = &mut document["paths"][&path][&method];
            if operation.is_null() {
                *operation = described[&path][&method].clone();
                describe_guard(operation, *listener, &route, settings);
                operation["x-listeners"] = json!([]);
            }
            if let Value::Array(listeners) = &mut operation["x-listeners"] {
                listeners.push(format!("{listener:?}").to_lowercase().into());
            }
        }
    }
    document["info"]["version"] = env!("CARGO_PKG_VERSION").into();
    Ok(document)
}

fn fragments(table: Table, settings: &Settings) -> serde_json::Result<Value> {
    let mut all = serde_json::from_str(include_str!("tinode/openapi.json"))?;
    tinode::prefix_paths(&mut all, &settings.tinode);
    for fragment in FRAGMENTS {
        fill(&mut all, serde_json::from_str(fragment)?);
    }
    fill(&mut all, derived(table, settings));
    Ok(all)
}

/// The fragment of the routes that describe themselves.
fn derived(table: Table, settings: &Settings) -> Value {
    let in_components = |settings: &mut SchemaSettings| settings.definitions_path = "/components/schemas".into();
    let mut schemas = SchemaSettings::draft2020_12().for_serialize().with(in_components).into_generator();
    let mut fragment = json!({});
    for route in Listener::OVER_TCP.iter().flat_map(|listener| table(*listener, settings)) {
        if let Some(describe) = &route.describe {
            fragment["paths"][template(&route.path)][route.method.as_str().to_lowercase()] = describe(&mut schemas);
        }
    }
    fragment["components"]["schemas"] = schemas.take_definitions(true).into();
    fragment
}

/// Adds what the guard asks for and answers, unless the operation says so itself.
fn describe_guard(operation: &mut Value, listener: Listener, route: &Route, settings: &Settings) {
    let mut answers = Vec::new();
    let group = match route.access {
        Access::IfRequired(group) if settings.require_caller => Some(group),
        Access::Always(group) => Some(group),
        Access::IfRequired(_) | Access::Anyone => None,
    };
    if let Some(group) = group {
        operation["security"] = json!([{ "basic": group.as_slice() }, { "jwt": group.as_slice() }]);
        answers.extend([("401", "Unauthorized"), ("403", "Forbidden")]);
        answers.extend(route.outage.is_none().then_some(("503", "CallerUnchecked")));
    }
    answers.extend((!route.admits_browsers && listener != Listener::Public).then_some(("403", "NoBrowsers")));
    for (status, name) in answers {
        if operation["responses"][status].is_null() {
            operation["responses"][status] = json!({ "$ref": format!("#/components/responses/{name}") });
        }
    }
}

/// Adds to `target` what it lacks.
fn fill(target: &mut Value, addition: Value) {
    match (target, addition) {
        (Value::Object(target), Value::Object(addition)) => {
            for (key, value) in addition {
                fill(target.entry(key).or_insert(Value::Null), value);
            }
        }
        (target @ Value::Null, addition) => *target = addition,
        _ => {}
    }
}

/// A route's path without the patterns of its parameters: `/{tail:.*}` becomes `/{tail}`.
fn template(path: &str) -> String {
    let bare = |part: &str| match (part.split_once(':'), part.split_once('}')) {
        (Some((name, _)), Some((_, rest))) if !name.contains('}') => format!("{name}}}{rest}"),
        _ => part.to_owned(),
    };
    path.split('{').map(bare).collect::<Vec<_>>().join("{")
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn keys(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
        object.as_object().into_iter().flatten()
    }

    #[test]
    fn the_fragments_describe_exactly_the_routes_of_the_table() {
        // Settings under which every route is served.
        let tinode = serde_json::from_value(json!({"path_prefix": "/chat"})).unwrap();
        let settings = Settings { tinode, ..Settings::default() };
        let routes = Listener::OVER_TCP.iter().flat_map(|listener| listener.routes(&settings));
        let served: BTreeSet<_> = routes.map(|route| (template(&route.path), route.method.to_string())).collect();
        let all = fragments(Listener::routes, &settings).unwrap();
        let described: BTreeSet<_> = keys(&all["paths"])
            .flat_map(|(path, item)| keys(item).map(|(method, _)| (path.clone(), method.to_uppercase())))
            .collect();
        assert_eq!(served.symmetric_difference(&described).collect::<Vec<_>>(), Vec::<&(String, String)>::new());
    }

    #[test]
    fn no_two_fragments_define_one_component() {
        let mut seen = BTreeSet::new();
        let derived = derived(Listener::routes, &Settings::default()).to_string();
        for fragment in FRAGMENTS.iter().chain(&[include_str!("tinode/openapi.json"), &derived]) {
            let fragment: Value = serde_json::from_str(fragment).unwrap();
            for (kind, components) in keys(&fragment["components"]) {
                for (name, _) in keys(components) {
                    assert!(seen.insert(format!("{kind}/{name}")), "{kind}/{name}");
                }
            }
        }
    }

    #[test]
    fn every_reference_leads_somewhere() {
        let document = document(Listener::routes, &Settings { require_caller: true, ..Settings::default() }).unwrap();
        for rest in document.to_string().split(r##""$ref":"#"##).skip(1) {
            let pointer = rest.split('"').next().unwrap();
            assert!(document.pointer(pointer).is_some(), "{pointer}");
        }
    }

    #[test]
    fn an_admin_route_is_described_by_its_line_in_the_table_and_its_handlers_types() {
        let document = document(Listener::routes, &Settings::default()).unwrap();
        let (list, add) = (&document["paths"]["/v1/accounts"]["get"], &document["paths"]["/v1/accounts"]["post"]);
        let statuses = |operation: &Value| {
            keys(&operation["responses"]).map(|(status, _)| status.clone()).collect::<BTreeSet<_>>()
        };
        let schema = |part: &Value| part["content"]["application/json"]["schema"].clone();

        assert_eq!(add["operationId"], "addAccount");
        assert_eq!(add["tags"], json!(["accounts"]));
        assert_eq!(statuses(add), ["201", "400", "401", "403", "409", "503"].map(String::from).into());
        assert_eq!(schema(&add["requestBody"])["required"], json!(["login", "password"]));
        assert_eq!(schema(&add["requestBody"])["additionalProperties"], false);
        assert_eq!(schema(&add["responses"]["201"]), json!({"$ref": "#/components/schemas/Account"}));
        let limit = &list["parameters"][1];
        assert_eq!(json!([limit["name"], limit["in"], limit["schema"]["maximum"]]), json!(["limit", "query", 1000]));

        // A reply has every field, also those that are null, and no other.
        let account = &document["components"]["schemas"]["Account"];
        assert_eq!(account["required"].as_array().unwrap().len(), keys(&account["properties"]).count());
        assert_eq!(account["additionalProperties"], false);
        assert_eq!(account["properties"]["expires_at"], json!({"type": ["string", "null"], "format": "date-time"}));
        assert_eq!(account["properties"]["level"]["enum"], json!(["anon", "auth", "root"]));
    }

    #[test]
    fn a_template_drops_the_patterns_of_parameters() {
        assert_eq!(template("/a:b/{id}/c:d/{tail:.*}/e"), "/a:b/{id}/c:d/{tail}/e");
    }
}
