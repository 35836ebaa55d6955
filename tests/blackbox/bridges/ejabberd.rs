//! Debian's ejabberd, with an XMPP client's SASL PLAIN. It runs without Erlang distribution, so it starts no epmd.

use std::fs;
use std::net::SocketAddr;
use std::process::Stdio;

use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::process::{Child, Command};

use crate::support::ldap::own_address;
use crate::support::site::Site;
use crate::support::slapd::{Slapd, person, user_dn};
use crate::support::tinode::encode;
use crate::support::{PATIENCE, eventually};

async fn start(site: &Site, service: SocketAddr) -> (Child, SocketAddr) {
    let address = SocketAddr::from((own_address(), 15222));
    let config = json!({
        "hosts": ["example.org"], "acme": {"auto": false}, "loglevel": "info",
        "listen": [{"ip": address.ip(), "port": address.port(), "module": "ejabberd_c2s"}],
        "auth_method": "external", "auth_use_cache": false,
        "extauth_program": format!("{} extauth --url http://{service}", env!("CARGO_BIN_EXE_chatauth")),
    });
    site.write("ejabberd/ejabberd.yml", format!("{config:#}"));
    let mut command = Command::new("erl");
    command.args(["-noinput", "+S", "1", "+sbwt", "none", "-s", "ejabberd"]).current_dir(site.path("ejabberd"));
    command
        .env("HOME", site.path("ejabberd"))
        .env("EJABBERD_CONFIG_PATH", "ejabberd.yml")
        .env("EJABBERD_LOG_PATH", "ejabberd.log");
    command.env("ERL_LIBS", format!("/usr/lib/{}-linux-gnu", std::env::consts::ARCH));
    let output = fs::File::create(site.path("ejabberd/output")).unwrap();
    let mut child = command.stdin(Stdio::null()).stdout(output).kill_on_drop(true).spawn().unwrap();
    eventually("ejabberd", async || {
        let output = fs::read_to_string(site.path("ejabberd/output")).unwrap();
        assert!(child.try_wait().unwrap().is_none(), "{output}");
        output.contains("Start accepting").then_some(())
    })
    .await;
    (child, address)
}

async fn read_until(stream: &mut TcpStream, marks: &[&str]) -> String {
    let mut read = Vec::new();
    while !marks.iter().any(|mark| read.ends_with(mark.as_bytes())) {
        read.push(tokio::time::timeout(PATIENCE, stream.read_u8()).await.unwrap().unwrap());
    }
    String::from_utf8(read).unwrap()
}

async fn logs_in(address: SocketAddr, user: &str, password: &str) -> bool {
    let mut stream = TcpStream::connect(address).await.unwrap();
    let open = "<stream:stream to='example.org' version='1.0' xmlns='jabber:client' xmlns:stream='http://etherx.jabber.org/streams'>";
    stream.write_all(open.as_bytes()).await.unwrap();
    read_until(&mut stream, &["</stream:features>"]).await;
    let plain = encode(&format!("\0{user}\0{password}"));
    stream
        .write_all(
            format!("<auth xmlns='urn:ietf:params:xml:ns:xmpp-sasl' mechanism='PLAIN'>{plain}</auth>").as_bytes(),
        )
        .await
        .unwrap();
    read_until(&mut stream, &["<success", "</failure>"]).await.ends_with("<success")
}

#[tokio::test]
#[ignore = "needs ejabberd and slapd"]
async fn ejabberd_accepts_right_passwords_and_refuses_wrong_ones() {
    let slapd = Slapd::start().await;
    slapd.apply(&person(&user_dn("carol"), "carol", "clé:secrète"));
    let site = Site::new().with(slapd.settings()).with(json!({"local_accounts": true}));
    site.add_account("dave", "dave1234").await;
    let server = site.start().await;
    let (_ejabberd, address) = start(&site, server.address).await;
    for (user, password, expected) in [
        ("dave", "dave1234", true),
        ("dave", "dave1235", false),
        ("carol", "clé:secrète", true),
        ("carol", "clé", false),
        ("carol", "cle:secrete", false),
        ("nobody", "dave1234", false),
    ] {
        assert_eq!(logs_in(address, user, password).await, expected, "{user} {password}");
    }
}
