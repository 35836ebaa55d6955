//! Finds out why a server ends the TLS handshake, for `doctor`. The server does not say, so it is offered much more
//! than we support, and shows what it needs by what it picks. That handshake is never finished.

use std::io::{self, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream};
use std::time::Duration;

use super::encryption::{P521, holds};
use super::settings::ServerUrl;
use crate::tls;

/// The LDAP request for StartTLS.
const START_TLS: &[u8] = b"\x30\x1d\x02\x01\x01\x77\x18\x80\x161.3.6.1.4.1.1466.20037";
const HANDSHAKE: u8 = 22;
const ALERT: u8 = 21;
const SERVER_HELLO: u8 = 2;
const CERTIFICATE: u8 = 11;
const TLS_1_2: u16 = 0x0303;
/// AES-CBC with ECDHE, DHE and RSA, and 3DES.
const CBC: [u16; 17] = [
    0xc023, 0xc024, 0xc027, 0xc028, 0xc009, 0xc00a, 0xc013, 0xc014, 0x0067, 0x006b, 0x0033, 0x0039, 0x003c, 0x003d,
    0x002f, 0x0035, 0x000a,
];
/// AES-GCM with DHE and RSA.
const WITHOUT_ECDHE: [u16; 4] = [0x009e, 0x009f, 0x009c, 0x009d];
/// X25519, P-256, P-384 and P-521.
const CURVES: [u16; 4] = [29, 23, 24, 25];
/// ECDSA, RSA-PSS and RSA with each of SHA-256, SHA-384 and SHA-512; Ed25519 and Ed448; RSA and ECDSA with SHA-1.
const SIGNATURES: [u16; 13] =
    [0x0403, 0x0503, 0x0603, 0x0804, 0x0805, 0x0806, 0x0401, 0x0501, 0x0601, 0x0807, 0x0808, 0x0201, 0x0203];
/// How an RSA key starts in a certificate if its length fits in one byte, as that of 2048 bits does not.
const SHORT_RSA_KEY: &[u8] = b"\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x01\x01\x05\x00\x03\x81";
const MOST_BYTES: u64 = 1 << 17;

/// The cause and its cure. `None` if the server does not answer as TLS does.
pub async fn why_refused(address: SocketAddr, url: &ServerUrl, limit: Duration) -> Option<String> {
    let url = url.clone();
    let ask = move || {
        let mut stream = TcpStream::connect_timeout(&address, limit)?;
        stream.set_read_timeout(Some(limit))?;
        if !url.is_ldaps() {
            stream.write_all(START_TLS)?;
            let _response = stream.read(&mut [0; 1024])?;
        }
        stream.write_all(&client_hello(url.host()))?;
        explain(stream.take(MOST_BYTES))
    };
    tokio::time::timeout(limit, tokio::task::spawn_blocking(ask)).await.ok()?.ok()?.ok().map(str::to_owned)
}

fn our_ciphers() -> Vec<u16> {
    let all = tls::provider().cipher_suites.clone();
    all.into_iter().filter(|suite| suite.tls13().is_none()).map(|suite| suite.suite().into()).collect()
}

fn client_hello(host: &str) -> Vec<u8> {
    let sized = |bytes: &[u8]| [&u16::try_from(bytes.len()).unwrap_or(u16::MAX).to_be_bytes(), bytes].concat();
    let list = |numbers: &[u16]| sized(&numbers.iter().flat_map(|number| number.to_be_bytes()).collect::<Vec<_>>());
    let extension = |kind: u16, body: &[u8]| [kind.to_be_bytes().to_vec(), sized(body)].concat();
    // Curves, point formats, signatures, secure renegotiation, and the server's name.
    let mut extensions = vec![
        extension(10, &list(&CURVES)),
        extension(11, &[1, 0]),
        extension(13, &list(&SIGNATURES)),
        extension(0xff01, &[0]),
    ];
    if host.parse::<IpAddr>().is_err() {
        extensions.push(extension(0, &sized(&[vec![0], sized(host.as_bytes())].concat())));
    }
    let ciphers = list(&[&our_ciphers()[..], &WITHOUT_ECDHE, &CBC].concat());
    // The version, a random value, no session, the ciphers, no compression.
    let body = [&TLS_1_2.to_be_bytes()[..], &[7; 32], &[0], &ciphers, &[1, 0], &sized(&extensions.concat())].concat();
    [vec![HANDSHAKE, 3, 1], sized(&[vec![1, 0], sized(&body)].concat())].concat()
}

fn explain(mut stream: impl Read) -> io::Result<&'static str> {
    let nothing_shared = "the server speaks TLS, but shares no version, cipher or kind of key with chatauth; let it \
                          use TLS 1.3, or TLS 1.2 with ECDHE and AES-GCM, and a key of RSA, P-256 or P-384";
    let mut messages = Vec::new();
    while message(&messages, CERTIFICATE).is_none() {
        let mut header = [0; 5];
        stream.read_exact(&mut header)?;
        match header {
            [HANDSHAKE, 3, _, high, low] => {
                let mut record = vec![0; u16::from_be_bytes([high, low]).into()];
                stream.read_exact(&mut record)?;
                messages.extend(record);
            }
            [ALERT, 3, ..] => return Ok(nothing_shared),
            _ => return Err(io::ErrorKind::InvalidData.into()),
        }
    }
    let (version, cipher) = message(&messages, SERVER_HELLO).and_then(choices).ok_or(io::ErrorKind::InvalidData)?;
    // The chain's length, and then the server's own certificate.
    let own = message(&messages, CERTIFICATE).and_then(|chain| Some(split_sized(chain.get(3..)?)?.0));
    Ok(if version < TLS_1_2 {
        "the server offers only TLS 1.1 or older; turn on TLS 1.2 or 1.3 there"
    } else if own.is_some_and(|certificate| holds(certificate, P521)) {
        "the server's certificate has a P-521 key, which chatauth does not support; issue one with an RSA, P-256 or \
         P-384 key"
    } else if own.is_some_and(|certificate| holds(certificate, SHORT_RSA_KEY)) {
        "the server's certificate has an RSA key under 2048 bits; issue one with a longer key"
    } else if CBC.contains(&cipher) {
        "the server offers only CBC ciphers, which chatauth does not use; turn on TLS 1.3 there, or ECDHE with AES-GCM"
    } else if WITHOUT_ECDHE.contains(&cipher) {
        "the server offers only ciphers without ECDHE, which chatauth does not use; turn on TLS 1.3 there, or ECDHE \
         with AES-GCM"
    } else {
        nothing_shared
    })
}

/// The body of the first whole handshake message of this kind.
fn message(mut messages: &[u8], kind: u8) -> Option<&[u8]> {
    loop {
        let (found, rest) = messages.split_first()?;
        let body;
        (body, messages) = split_sized(rest)?;
        if *found == kind {
            return Some(body);
        }
    }
}

/// Splits off as many bytes as the first three say.
fn split_sized(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = bytes.split_first_chunk::<3>()?;
    rest.split_at_checked(length.iter().fold(0, |length, byte| length * 256 + usize::from(*byte)))
}

/// The version and the cipher. A random value and a session's id lie between them.
fn choices(server_hello: &[u8]) -> Option<(u16, u16)> {
    let number = |at: usize| Some(u16::from_be_bytes(*server_hello.get(at..)?.first_chunk()?));
    Some((number(0)?, number(35 + usize::from(*server_hello.get(34)?))?))
}
