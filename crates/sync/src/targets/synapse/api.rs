//! Requests to Synapse as one of its admins, and what their failures mean.

use std::cell::OnceCell;

use chatauth_identity::model::UserId;
use chatauth_identity::passwords::Password;
use reqwest::{Method, RequestBuilder};
use serde_json::Value;

use crate::target::Failure;
use crate::targets::http::{Answer, Endpoint, quote, send};

pub(super) const USER: &str = "_synapse/admin/v2/users/*";
const NEEDS_ADMIN: &str = "set sync.synapse.admin_token to the access token of a server admin";

pub(super) struct Api {
    endpoint: Endpoint,
    token: Password,
    pub server_name: String,
    admin: OnceCell<String>,
}

impl Api {
    pub fn new(endpoint: Endpoint, token: Password, server_name: String) -> Self {
        Self { endpoint, token, server_name, admin: OnceCell::new() }
    }

    pub fn request(&self, method: Method, path: &str, names: &[&str]) -> RequestBuilder {
        self.request_with(self.token.expose(), method, path, names)
    }

    pub fn request_with(&self, token: &str, method: Method, path: &str, names: &[&str]) -> RequestBuilder {
        self.endpoint.request(method, path, names).bearer_auth(token)
    }

    pub async fn get(&self, path: &str, names: &[&str]) -> Result<Answer, Failure> {
        ask(self.request(Method::GET, path, names)).await
    }

    /// A change, which must succeed.
    pub async fn change(&self, method: Method, path: &str, names: &[&str], body: &Value) -> Result<Value, Failure> {
        success(ask(self.request(method, path, names).json(body)).await?)
    }

    /// The id of the token's own user.
    pub async fn admin(&self) -> Result<&str, Failure> {
        if let Some(admin) = self.admin.get() {
            return Ok(admin);
        }
        let answer = self.get("_matrix/client/v3/account/whoami", &[]).await?;
        let admin = answer.body["user_id"].as_str().and_then(UserId::parse).ok_or_else(|| not_synapse(&answer))?;
        if admin.server_name() != self.server_name {
            let name = admin.server_name();
            return Err(Failure::Down(format!(
                "this Synapse's name is {name:?}; put that in sync.synapse.server_name"
            )));
        }
        Ok(self.admin.get_or_init(|| admin.to_string()))
    }

    /// Whether the admin API is there and open to us. If it does not know its own admin, its "not found" says nothing.
    pub async fn check(&self) -> Result<(), Failure> {
        let admin = self.admin().await?;
        let answer = self.get(USER, &[admin]).await?;
        match answer.status.as_u16() {
            200 if answer.body["name"] == admin => Ok(()),
            403 if is_from_synapse(&answer) => Err(Failure::Down(format!("{admin} is no server admin; {NEEDS_ADMIN}"))),
            _ => Err(not_synapse(&answer)),
        }
    }

    /// Whether Synapse leaves logins to the Matrix Authentication Service, by `matrix_authentication_service` or by the
    /// older `msc3861`. It then drops the route that makes admins. This needs no token, since ours may no longer count.
    pub async fn has_delegated_logins(&self) -> Result<bool, Failure> {
        let anyone = format!("@chatauth:{}", self.server_name);
        let get = async |path| reach(self.endpoint.request(Method::GET, path, &[&anyone])).await;
        Ok(get("_synapse/admin/v1/users/*/admin").await?.body["errcode"] == "M_UNRECOGNIZED"
            && get("_synapse/admin/v1/server_version").await?.body["server_version"].is_string())
    }

    /// What the admin API shows of a user.
    pub async fn user(&self, id: &str) -> Result<Value, Failure> {
        self.admin().await?;
        let answer = self.get(USER, &[id]).await?;
        if answer.body["name"] == id {
            return Ok(answer.body);
        }
        self.check().await?;
        Err(if is_not_found(&answer) { Failure::NoUser } else { refusal(&answer) })
    }
}

async fn reach(request: RequestBuilder) -> Result<Answer, Failure> {
    let unreachable = |cause| Failure::Down(format!("cannot reach Synapse ({cause}); check sync.synapse.url"));
    send(request).await.map_err(unreachable)
}

/// Fails only for what would stop every other request too.
pub(super) async fn ask(request: RequestBuilder) -> Result<Answer, Failure> {
    let answer = reach(request).await?;
    if answer.status == 401 && is_from_synapse(&answer) {
        let words = quote(&answer.body["error"]);
        return Err(Failure::Down(format!("Synapse refuses our token with {words}; {NEEDS_ADMIN}")));
    }
    Ok(answer)
}

pub(super) fn success(answer: Answer) -> Result<Value, Failure> {
    if answer.status == 200 && answer.body.is_object() { Ok(answer.body) } else { Err(refusal(&answer)) }
}

pub(super) fn is_not_found(answer: &Answer) -> bool {
    answer.status == 404 && answer.body["errcode"] == "M_NOT_FOUND"
}

fn is_from_synapse(answer: &Answer) -> bool {
    answer.body["errcode"].as_str().is_some_and(|code| code != "M_UNRECOGNIZED")
}

fn refusal(answer: &Answer) -> Failure {
    if !is_from_synapse(answer) {
        not_synapse(answer)
    } else if answer.status == 429 {
        Failure::Refused("Synapse's rate limit holds this back for now; lift it with override_ratelimit".to_owned())
    } else {
        Failure::Refused(format!("Synapse answered {} {}", answer.status.as_u16(), quote(&answer.body["error"])))
    }
}

fn not_synapse(answer: &Answer) -> Failure {
    Failure::Down(format!(
        "sync.synapse.url answered {}, and not as Synapse does; check that Synapse runs there, and that any proxy \
         passes on both /_matrix and /_synapse/admin",
        answer.status
    ))
}
