//! Debian's ejabberd, for `example.org`. It runs without Erlang distribution, so it starts no epmd.

use std::net::SocketAddr;

use tokio::process::Command;

use super::consumer::Consumer;
use super::daemon::{Daemon, folder_with};
use super::ldap::own_address;
use super::manual;

pub struct Ejabberd {
    pub daemon: Daemon,
    /// For XMPP clients.
    pub address: SocketAddr,
    /// Serves `/api/COMMAND` to those whom `api_permissions` names.
    pub api: SocketAddr,
}

impl Ejabberd {
    /// Set up as the manual says, to check passwords with the chatauth at `service`. `config` is more lines of YAML.
    pub async fn asking(service: SocketAddr, caller: &Consumer, config: &str) -> Self {
        let ip = own_address();
        let [address, api] = [15222, 15281].map(|port| SocketAddr::from((ip, port)));
        let bridge = manual::block("other-servers.md", "ejabberd", "yaml")
            .replace("/usr/bin/chatauth", env!("CARGO_BIN_EXE_chatauth"))
            .replace("/etc/ejabberd/", "");
        let config = format!(
            "hosts: [example.org]
acme: {{auto: false}}
listen:
  - {{ip: {ip}, port: {}, module: ejabberd_c2s}}
  - {{ip: {ip}, port: {}, module: ejabberd_http, request_handlers: {{/api: mod_http_api}}}}
{bridge}{config}",
            address.port(),
            api.port(),
        );
        let url = format!("http://{}:{}@{service}\n", caller.key, caller.secret);
        let folder = folder_with(&[("ejabberd.yml", &config), ("chatauth.url", &url)]);
        let mut command = Command::new("erl");
        command.args(["-noinput", "+S", "1", "+sbwt", "none", "-s", "ejabberd"]);
        command.env("EJABBERD_CONFIG_PATH", "ejabberd.yml").env("EJABBERD_LOG_PATH", "ejabberd.log");
        command.env("ERL_LIBS", format!("/usr/lib/{}-linux-gnu", std::env::consts::ARCH));
        Self { daemon: Daemon::start(command, folder, &[address, api]).await, address, api }
    }
}
