//! Groups that a setting outside `directories` names. They are asked about only when that setting is.

use chatauth_model::{Account, Unavailable};

use super::{Directories, Directory, DirectorySettings, Dn};

/// For each directory that holds some of the groups, a copy that requires just those. Only the copy's way of searching
/// is used, over the connections of the original.
pub struct GroupSet(Vec<Directory>);

impl GroupSet {
    pub fn new(directories: &Directories, groups: &[Dn]) -> Result<Self, String> {
        if !groups.is_empty() && directories.templated().is_some() {
            return Err("groups cannot be looked up through user_dn_template; search with bind_dn instead".to_owned());
        }
        for group in groups {
            directories.check_group(group).map_err(|complaint| format!("{group}: {complaint}"))?;
        }
        let copy = |directory: &Directory| {
            let required_groups: Vec<Dn> = groups.iter().filter(|group| directory.may_hold(group)).cloned().collect();
            let settings = DirectorySettings {
                required_groups,
                root_groups: Vec::new(),
                tag_groups: Vec::new(),
                ..directory.settings.clone()
            };
            (!settings.required_groups.is_empty()).then(|| Directory::new(&settings))
        };
        directories.iter().filter_map(copy).collect::<Result<_, _>>().map(Self)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether the account's entry is in one of the groups now, directly or through others.
    pub async fn includes(&self, directories: &Directories, account: &Account) -> Result<bool, Unavailable> {
        let Some((link, directory)) = account.entry_ref().and_then(|link| Some((link, directories.of(link)?))) else {
            return Ok(false);
        };
        let Some(copy) = self.0.iter().find(|copy| copy.name() == directory.name()) else { return Ok(false) };
        directory
            .bounded(directory.pool.read(&(copy, link), |connection, (copy, link)| {
                Box::pin(async move {
                    let Some(person) = copy.search_entry(connection, link).await? else { return Ok(false) };
                    Ok(copy.search_membership(connection, &person).await?.admitted)
                })
            }))
            .await
    }
}
