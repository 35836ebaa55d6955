//! A real SMTP server, aiosmtpd. It refuses mail to `bounce@…`, and a greeting with a name that has no dot.

use std::fs;
use std::net::Ipv4Addr;

use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::process::Child;

use super::certificates::Certificate;
use super::python;

/// With TLS, the server also demands a login.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Security {
    Plain,
    StartTls,
    Tls,
}

pub struct Smtp {
    _process: Child,
    folder: TempDir,
    /// The value of `public.smtp`.
    pub settings: Value,
}

impl Smtp {
    pub async fn start() -> Self {
        Self::with(Security::Plain).await
    }

    pub async fn with(security: Security) -> Self {
        Self::with_certificate(security, Certificate::Valid).await
    }

    pub async fn with_certificate(security: Security, certificate: Certificate) -> Self {
        let folder = TempDir::with_prefix("chatauth-smtp-").unwrap();
        let ca_file = (security != Security::Plain).then(|| {
            certificate.write(folder.path(), Ipv4Addr::LOCALHOST);
            folder.path().join("ca.pem")
        });
        let (process, port) = python::serve(include_str!("smtp.py"), &[&format!("{security:?}")], folder.path()).await;
        let start = match security {
            Security::Plain => "smtp://",
            Security::StartTls => "smtp://chat:smtp%20p%40ss@",
            Security::Tls => "smtps://chat:smtp%20p%40ss@",
        };
        let url = format!("{start}127.0.0.1:{port}");
        Self {
            _process: process,
            folder,
            settings: json!({"url": url, "from": "chat@example.org", "ca_file": ca_file}),
        }
    }

    /// The mails to this address, oldest first, each with `to` (a list), `from`, `subject` and a decoded `text`.
    /// One with `html` also has the types of its `parts`.
    /// A mail is here before its sender hears that it was taken.
    pub fn mails(&self, to: &str) -> Vec<Value> {
        let lines = fs::read_to_string(self.folder.path().join("mail.jsonl")).unwrap_or_default();
        lines
            .lines()
            .map(|line| serde_json::from_str::<Value>(line).unwrap())
            .filter(|mail| mail["to"] == json!([to]))
            .collect()
    }

    /// The code in the latest mail to this address.
    pub fn code(&self, to: &str) -> String {
        let mail = self.mails(to).pop().unwrap_or_else(|| panic!("no mail to {to}"));
        mail["text"].as_str().unwrap()[..6].to_owned()
    }
}
