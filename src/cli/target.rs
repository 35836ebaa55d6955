//! The argument that names an account.

use chatauth_identity::model::AccountKey;
use clap::Args;

use super::client::segment;

#[derive(Args)]
pub struct Target {
    /// A login, uid:<Tinode uid>, id:<account id>, email:<address>, tel:<number> or entry:<directory id>
    #[arg(value_parser = account_name)]
    account: String,
}

fn account_name(text: &str) -> Result<String, &'static str> {
    // Dots alone would not survive in a URL's path.
    AccountKey::parse(text)
        .filter(|_| !matches!(text, "." | ".."))
        .map(|_| text.to_owned())
        .ok_or("give a login, uid:<Tinode uid>, id:<account id>, email:<address>, tel:<number> or entry:<directory id>")
}

impl Target {
    pub fn path(&self, action: &str) -> String {
        format!("/v1/accounts/{}{action}", segment(&self.account))
    }
}
