//! Whether Tinode has users from before, who must be adopted or imported to keep their chats.

use anyhow::Result;
use chatauth_identity::directory::{Directories, DirectorySettings, ListedUser};
use chatauth_identity::outgoing::TinodeServerSettings;

use super::dialog::{confirm, say};
use super::options::Options;

/// Tinode cannot list its users, so it is asked about this many of the directory's logins.
const MOST_ASKED: usize = 200;

pub async fn exist(
    options: &Options,
    directory: Option<&DirectorySettings>,
    tinode: Option<&TinodeServerSettings>,
) -> Result<bool> {
    if options.tinode_has_users {
        return Ok(true);
    }
    let Some(directory) = directory else { return Ok(false) };
    if let Some(tinode) = tinode
        && has_a_login_of(tinode, directory).await == Some(true)
    {
        say("\nTinode has users already, with logins that the directory has too.");
        return Ok(true);
    }
    confirm("\nDoes your Tinode have users already, who should keep their chats?").await
}

/// `None` if that cannot be found out. The checks at the end say why.
async fn has_a_login_of(tinode: &TinodeServerSettings, directory: &DirectorySettings) -> Option<bool> {
    let (directories, mut logins) = (Directories::new(std::slice::from_ref(directory), false).ok()?, Vec::new());
    let take = |user: ListedUser| logins.extend((logins.len() < MOST_ASKED).then_some(user.person.login));
    directories.iter().next()?.list_users(&[], take).await.ok()?;
    let mut connection = tinode.server().ok()?.connect().await.ok()?;
    for login in logins {
        if connection.has_login(login.as_str()).await.ok()? {
            return Some(true);
        }
    }
    Some(false)
}

/// The steps that follow the start. `chatauth` is how to call the program.
pub fn advice(chatauth: &str, has_directory: bool) -> String {
    let (tables, command, page) = if has_directory {
        let adopt = "adopt auth.txt --uid-key-file uid.key --credentials credentials.txt --unmatched suspend";
        ("\n    psql tinode -c 'SELECT * FROM credentials' > credentials.txt", adopt, "moving-in")
    } else {
        ("", "import auth.txt --uid-key-file uid.key", "migration")
    };
    format!(
        "\n\nTinode's users keep their chats only after this step. Put store_config.uid_key from tinode.conf into the \
         file uid.key,\nand follow docs/{page}.md, which begins with:\n\n    psql tinode -c 'SELECT * FROM auth' > \
         auth.txt{tables}\n    {chatauth} {command} --dry-run"
    )
}
