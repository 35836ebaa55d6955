//! An XMPP client of `example.org`, without TLS. It sends a password as it was typed.

use std::net::SocketAddr;

use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use super::PATIENCE;
use super::tinode::encode;

const OPEN: &str = "<stream:stream to='example.org' version='1.0' xmlns='jabber:client' \
                    xmlns:stream='http://etherx.jabber.org/streams'>";

#[derive(Debug)]
pub struct Session(BufReader<TcpStream>);

impl Session {
    /// Logs in with SASL PLAIN, and binds a resource. The error is the server's `<failure>`.
    pub async fn log_in(server: SocketAddr, user: &str, password: &str) -> Result<Self, String> {
        let mut session = Self::authenticate(server, user, password).await?;
        let bound = session.bind().await.unwrap();
        assert!(bound.contains("<jid>"), "{bound}");
        Ok(session)
    }

    /// The first half of a login.
    pub async fn authenticate(server: SocketAddr, user: &str, password: &str) -> Result<Self, String> {
        let mut session = Self(BufReader::new(TcpStream::connect(server).await.unwrap()));
        session.exchange(OPEN, &["</stream:features>"]).await.unwrap();
        let plain = encode(&format!("\0{user}\0{password}"));
        let auth = format!("<auth xmlns='urn:ietf:params:xml:ns:xmpp-sasl' mechanism='PLAIN'>{plain}</auth>");
        let verdict = session.exchange(&auth, &["<success", "</failure>"]).await.unwrap();
        if verdict.ends_with("</failure>") {
            return Err(verdict);
        }
        session.exchange(OPEN, &["</stream:features>"]).await.unwrap();
        Ok(session)
    }

    /// The second half. The error is what came before the connection ended.
    pub async fn bind(&mut self) -> Result<String, String> {
        let bind = "<iq type='set' id='bind'><bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'/></iq>";
        self.exchange(bind, &["</iq>"]).await
    }

    /// Whether the server still answers. A server without a ping module answers too, with an error.
    pub async fn is_open(&mut self) -> bool {
        let ping = "<iq type='get' id='ping' to='example.org'><ping xmlns='urn:xmpp:ping'/></iq>";
        self.exchange(ping, &["id='ping'"]).await.is_ok()
    }

    /// Waits until the server closes the stream, and gives what it sent until then.
    pub async fn closed(mut self) -> String {
        self.read_until(&["</stream:stream>"]).await.unwrap_or_else(|cut_short| cut_short)
    }

    async fn exchange(&mut self, request: &str, marks: &[&str]) -> Result<String, String> {
        self.0.write_all(request.as_bytes()).await.map_err(|error| error.to_string())?;
        self.read_until(marks).await
    }

    /// The error is what came before the connection ended.
    async fn read_until(&mut self, marks: &[&str]) -> Result<String, String> {
        let mut read = Vec::new();
        while !marks.iter().any(|mark| read.ends_with(mark.as_bytes())) {
            let Ok(byte) = tokio::time::timeout(PATIENCE, self.0.read_u8()).await.unwrap() else {
                return Err(String::from_utf8_lossy(&read).into_owned());
            };
            read.push(byte);
        }
        Ok(String::from_utf8(read).unwrap())
    }
}
