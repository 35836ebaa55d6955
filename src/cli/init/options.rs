use std::net::SocketAddr;
use std::path::PathBuf;

use clap::Args;

#[derive(Args)]
#[command(after_help = "At a terminal, init asks for what the flags leave open. Otherwise it reads the password of \
                        --bind-dn from standard input. It writes the file that --config names, and never overwrites one.")]
pub struct Options {
    /// The directory server: a host name, or a URL with the scheme ldaps or ldap
    #[arg(long)]
    pub url: Option<String>,
    /// The account that searches the directory: a DN, or on Active Directory user@domain [default: none]
    #[arg(long, value_name = "NAME")]
    pub bind_dn: Option<String>,
    /// The subtree that holds the users [default: from the server]
    #[arg(long, value_name = "DN")]
    pub base_dn: Option<String>,
    /// The kind of server [default: from the server]
    #[arg(long, value_parser = ["openldap", "active_directory", "389ds", "freeipa"])]
    pub preset: Option<String>,
    /// Let only this group's members log in: its name or its DN. Repeat it for more groups
    #[arg(long = "group", value_name = "GROUP")]
    pub groups: Vec<String>,
    /// Trust the certificates in this file for the directory server
    #[arg(long, value_name = "FILE")]
    pub ca_file: Option<PathBuf>,
    /// Trust the certificate with this SHA-256 fingerprint, which the directory server must send
    #[arg(long, value_name = "SHA256", conflicts_with = "ca_file")]
    pub fingerprint: Option<String>,
    /// Use ldap:// without StartTLS beyond loopback. Passwords then cross the network readable
    #[arg(long, conflicts_with_all = ["ca_file", "fingerprint"])]
    pub insecure_clear_text: bool,
    /// Let chatauth keep accounts and passwords itself: without --url, in place of a directory
    #[arg(long)]
    pub local_accounts: bool,
    /// Turn on sync with the Tinode at this address, which must be running
    #[arg(long, value_name = "URL")]
    pub tinode_url: Option<String>,
    /// The file that holds an API key for that Tinode
    #[arg(long, value_name = "FILE", requires = "tinode_url")]
    pub tinode_api_key_file: Option<PathBuf>,
    /// Trust the certificates in this file for that Tinode
    #[arg(long, value_name = "FILE", requires = "tinode_url")]
    pub tinode_ca_file: Option<PathBuf>,
    /// Tinode has users already, who should keep their chats
    #[arg(long)]
    pub tinode_has_users: bool,
    /// The address at which Tinode calls the plugin. Beyond loopback, passwords then cross the network readable
    /// [default: port 5001, if --listen is on loopback]
    #[arg(long, value_name = "ADDRESS", requires = "tinode_url")]
    pub plugin_listen: Option<SocketAddr>,
    /// The address at which chat servers call chatauth
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:5000")]
    pub listen: String,
    /// The store's folder [default: data, beside the config file; for the Debian package's, /var/lib/chatauth]
    #[arg(long, value_name = "FOLDER")]
    pub store: Option<PathBuf>,
}

impl Options {
    /// Whether a flag was given that only makes sense with a directory.
    pub fn describe_directory(&self) -> bool {
        [&self.url, &self.bind_dn, &self.base_dn, &self.preset, &self.fingerprint].iter().any(|flag| flag.is_some())
            || self.ca_file.is_some()
            || self.insecure_clear_text
            || !self.groups.is_empty()
    }
}
