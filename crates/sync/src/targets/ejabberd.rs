//! ejabberd, through `mod_http_api`. It asks us at every login, so closing a user's sessions keeps them out.

use std::path::PathBuf;
use std::time::Duration;

use async_trait::async_trait;
use chatauth_identity::passwords::Password;
use chatauth_identity::time::Span;
use reqwest::Method;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::http::{Answer, Endpoint, quote, send};
use super::xmpp;
use crate::target::{Failure, Kind, Target, TargetSettings};

const EXAMPLE: &str = "http://127.0.0.1:5281/api";
const NEGOTIATION_TIMEOUT: Duration = Duration::from_mins(2);
const NOBODY: &str = "chatauth-tries-its-rights-on-this-name";

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct EjabberdSettings {
    /// The URL of ejabberd's `mod_http_api`, such as `http://127.0.0.1:5281/api`.
    pub url: String,
    /// The XMPP domains of your users, such as `example.org`.
    pub hosts: Vec<String>,
    /// The user whom ejabberd's `api_permissions` allows, such as `sync@example.org`. Leave it out if that rule goes by
    /// IP address. Required with `admin_password`.
    pub admin_user: Option<String>,
    /// The password of `admin_user`. Required with `admin_user`.
    #[serde(skip_serializing)]
    pub admin_password: Option<Password>,
    /// A file with the CA certificates to trust for ejabberd. Default: the system's.
    pub ca_file: Option<PathBuf>,
    /// ejabberd's own `negotiation_timeout`. For so long after a sign-out, sync goes on closing that person's sessions.
    /// Default: `2m`.
    pub negotiation_timeout: Option<Span>,
}

impl TargetSettings for EjabberdSettings {
    fn kind(&self) -> Kind {
        xmpp::kind("ejabberd")
    }

    fn path_mut(&mut self) -> Option<&mut PathBuf> {
        self.ca_file.as_mut()
    }

    fn target(&self) -> Result<Box<dyn Target>, String> {
        Ok(Box::new(Ejabberd::new(self)?))
    }
}

struct Ejabberd {
    endpoint: Endpoint,
    hosts: Vec<String>,
    credentials: Option<(String, Password)>,
    negotiation_timeout: Duration,
}

impl Ejabberd {
    fn new(settings: &EjabberdSettings) -> Result<Self, String> {
        let credentials = match (&settings.admin_user, &settings.admin_password) {
            (None, None) => None,
            (Some(user), Some(password)) if user.contains('@') => Some((user.clone(), password.clone())),
            (Some(_), None) => return Err("admin_password: give the password of admin_user".to_owned()),
            _ => return Err("admin_user: give a whole address, such as \"sync@example.org\"".to_owned()),
        };
        let endpoint = Endpoint::new(&settings.url, EXAMPLE, settings.ca_file.as_deref())?;
        let negotiation_timeout = settings.negotiation_timeout.map_or(NEGOTIATION_TIMEOUT, |span| span.0);
        Ok(Self { endpoint, hosts: xmpp::hosts(&settings.hosts)?, credentials, negotiation_timeout })
    }

    async fn command(&self, name: &str, arguments: &Value) -> Result<Value, Failure> {
        let mut request = self.endpoint.request(Method::POST, name, &[]).json(arguments);
        if let Some((user, password)) = &self.credentials {
            request = request.basic_auth(user, Some(password.expose()));
        }
        let unreachable = |cause| Failure::Down(format!("cannot reach ejabberd ({cause}); check sync.ejabberd.url"));
        let Answer { status, body } = send(request).await.map_err(unreachable)?;
        let cause = match (status.as_u16(), body["code"].as_u64()) {
            (200, _) => return Ok(body),
            (401, Some(_)) => "ejabberd refuses sync.ejabberd.admin_user; check admin_password, and that the account \
                               is neither locked nor suspended"
                .to_owned(),
            (403, Some(_)) => format!("ejabberd does not let us run {name}; add it to api_permissions"),
            _ if body == "unknown_command" => format!("ejabberd lacks the command {name}; upgrade it"),
            (400 | 500, _) if !body.is_null() => {
                let words = quote(body.get("message").unwrap_or(&body));
                return Err(Failure::Refused(format!("ejabberd answered {name} with {status} {words}; see its log")));
            }
            _ => return Err(not_the_api(&format!("the status {status}"))),
        };
        Err(Failure::Down(cause))
    }

    async fn close_sessions(&self, user: &str) -> Result<(), Failure> {
        for host in &self.hosts {
            let closed = self.command("kick_user", &json!({ "user": user, "host": host })).await?;
            // Later versions of the API answer with the bare number.
            if !closed.get("num_resources").unwrap_or(&closed).is_u64() {
                return Err(not_the_api("no number of sessions"));
            }
        }
        self.check_hosts().await
    }

    async fn check_hosts(&self) -> Result<(), Failure> {
        let hosts = self.command("registered_vhosts", &json!({})).await?;
        let hosts = hosts.as_array().ok_or_else(|| not_the_api("no list of hosts"))?;
        xmpp::check_hosts("ejabberd", &self.hosts, &hosts.iter().filter_map(Value::as_str).collect::<Vec<_>>())
    }
}

fn not_the_api(answer: &str) -> Failure {
    Failure::Down(format!("sync.ejabberd.url answered with {answer}; it must lead to mod_http_api, as {EXAMPLE} does"))
}

#[async_trait(?Send)]
impl Target for Ejabberd {
    async fn check(&mut self) -> Result<String, Failure> {
        self.close_sessions(NOBODY).await?;
        Ok(format!("may close sessions on {}", self.hosts.join(", ")))
    }

    async fn ping(&mut self) -> Result<(), Failure> {
        self.check_hosts().await
    }

    async fn shut_out(&mut self, user: &str) -> Result<(), Failure> {
        xmpp::check_user(user)?;
        self.close_sessions(user).await
    }

    /// A client that has given its password, and not yet bound a resource, has no session to close.
    fn repeats_for(&self) -> Duration {
        self.negotiation_timeout
    }
}
