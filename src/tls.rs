//! TLS on a listener. A renewed certificate is picked up without a restart.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use chatauth_identity::tls::{provider, read_certificates, read_key};
use rustls::ServerConfig;
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use serde::{Deserialize, Serialize};

const REREAD_AFTER: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TlsSettings {
    /// A PEM file with the listener's certificate, followed by its chain.
    pub cert_file: PathBuf,
    /// A PEM file with the certificate's private key. The key must not be encrypted.
    pub key_file: PathBuf,
}

impl TlsSettings {
    pub fn start_paths_at(&mut self, folder: &Path) {
        self.cert_file = folder.join(&self.cert_file);
        self.key_file = folder.join(&self.key_file);
    }

    /// An error starts with the key at fault.
    pub fn server_config(&self) -> Result<ServerConfig> {
        let state = State { certificate: Arc::new(self.read()?), read_at: Instant::now(), complaint: None };
        let builder = ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
        Ok(builder
            .with_no_client_auth()
            .with_cert_resolver(Arc::new(Renewing { files: self.clone(), state: state.into() })))
    }

    fn read(&self) -> Result<CertifiedKey> {
        let chain = read_certificates(&self.cert_file).map_err(|cause| anyhow!("cert_file: {cause}"))?;
        let path = self.key_file.display();
        let key = read_key(&self.key_file).map_err(|cause| anyhow!("key_file: {cause}"))?;
        CertifiedKey::from_der(chain, key, &provider())
            .map_err(|error| anyhow!("key_file: {path} is not the key of the first certificate in cert_file ({error})"))
    }
}

#[derive(Debug)]
struct Renewing {
    files: TlsSettings,
    state: Mutex<State>,
}

#[derive(Debug)]
struct State {
    certificate: Arc<CertifiedKey>,
    read_at: Instant,
    complaint: Option<String>,
}

impl ResolvesServerCert for Renewing {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        if state.read_at.elapsed() >= REREAD_AFTER {
            state.read_at = Instant::now();
            match self.files.read() {
                Ok(read) => {
                    if read.cert != state.certificate.cert {
                        tracing::info!("serving a renewed certificate");
                    }
                    (state.certificate, state.complaint) = (Arc::new(read), None);
                }
                // A renewal writes two files, and we may have come between them.
                Err(error) => {
                    let cause = format!("{error:#}");
                    if state.complaint.replace(cause.clone()).as_ref() != Some(&cause) {
                        tracing::warn!(cause, "keeping the previous certificate");
                    }
                }
            }
        }
        Some(Arc::clone(&state.certificate))
    }
}
