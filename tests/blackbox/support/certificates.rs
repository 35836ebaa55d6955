//! Certificates for a server on loopback, made with the `openssl` tool.

use std::fs;
use std::net::Ipv4Addr;
use std::path::Path;
use std::process::Command;

use super::ldap::run;

const NEW_KEY: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
const P521_KEY: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-521 -nodes";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Certificate {
    /// From a private CA, for the server's address and for `localhost`.
    Valid,
    /// As `openssl req -x509` makes it, which marks it as a CA.
    SelfSigned,
    SelfSignedForAnotherHost,
    ForAnotherHost,
    Expired,
    /// The host is only in the common name.
    WithoutNames,
    /// As `openssl x509 -req` makes it when given no extensions.
    WithoutExtensions,
    Rsa,
    Rsa1024,
    P521,
    FromP521,
    Sha1,
}

impl Certificate {
    /// Writes `server.pem`, `server.key`, and `ca.pem` for clients to trust.
    pub fn write(self, folder: &Path, address: Ipv4Addr) {
        let openssl = |words: String| run(Command::new("openssl").args(words.split(' ')).current_dir(folder), "");
        let names = match self {
            Self::ForAnotherHost | Self::SelfSignedForAnotherHost => "subjectAltName=DNS:other.example.org".to_owned(),
            Self::WithoutNames => "basicConstraints=CA:FALSE".to_owned(),
            _ => format!("subjectAltName=IP:{address},DNS:localhost"),
        };
        let (key, ca_key) = match self {
            Self::Rsa => ("-newkey rsa:2048 -nodes", NEW_KEY),
            Self::Rsa1024 => ("-newkey rsa:1024 -nodes", NEW_KEY),
            Self::P521 => (P521_KEY, NEW_KEY),
            Self::FromP521 => (NEW_KEY, P521_KEY),
            _ => (NEW_KEY, NEW_KEY),
        };
        let request = format!("req {key} -keyout server.key -subj /CN={address}");
        if matches!(self, Self::SelfSigned | Self::SelfSignedForAnotherHost) {
            openssl(format!("{request} -x509 -addext {names} -out server.pem"));
            fs::copy(folder.join("server.pem"), folder.join("ca.pem")).unwrap();
            return;
        }
        openssl(format!("req {ca_key} -keyout ca.key -subj /CN=CA-of-{address} -x509 -out ca.pem"));
        openssl(format!("{request} -out request.pem"));
        // Unlike `openssl x509`, `openssl ca` takes dates in every version.
        let config = "[ca]\ndefault_ca=own\n[own]\ndatabase=issued\nnew_certs_dir=.\nrand_serial=yes\n\
                      default_md=sha256\npolicy=any\n[any]\ncommonName=supplied\n";
        for (name, contents) in [("ca.conf", config), ("issued", ""), ("extensions", &names)] {
            fs::write(folder.join(name), contents).unwrap();
        }
        let details = match self {
            Self::Expired => "-extfile extensions -startdate 20200101000000Z -enddate 20210101000000Z",
            Self::WithoutExtensions => "-days 30",
            Self::Sha1 => "-extfile extensions -days 30 -md sha1",
            _ => "-extfile extensions -days 30",
        };
        openssl(format!(
            "ca -batch -notext -config ca.conf -cert ca.pem -keyfile ca.key -in request.pem -out server.pem {details}"
        ));
    }
}

/// Writes `client.pem` and `client.key`, from the CA that [`Certificate::write`] has left in `folder`.
pub fn write_client_certificate(folder: &Path) {
    for words in [
        &format!("req {NEW_KEY} -keyout client.key -subj /CN=chatauth -out request.pem"),
        "x509 -req -in request.pem -CA ca.pem -CAkey ca.key -set_serial 7 -days 30 -out client.pem",
    ] {
        run(Command::new("openssl").args(words.split(' ')).current_dir(folder), "");
    }
}
