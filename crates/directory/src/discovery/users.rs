//! Which kind of server it is, and where it keeps its users.

use super::server::{Obstacle, Server, obstacle};
use crate::entry::Entry;
use crate::fault::Fault;
use crate::race::within;
use crate::schema::ANYTHING;
use crate::{Directory, DirectorySettings, Dn, PresetName};

/// Among the `supportedCapabilities` of a domain controller.
const ACTIVE_DIRECTORY: &str = "1.2.840.113556.1.4.800";
const ROOT_ATTRIBUTES: &[&str] =
    &["namingContexts", "defaultNamingContext", "supportedCapabilities", "vendorName", "objectClass"];

/// A subtree in which a login would find users.
pub struct UserTree {
    pub(super) directory: Directory,
    /// Where groups are looked for.
    pub(super) top: Dn,
    is_likely: bool,
}

impl UserTree {
    /// The settings that were given, with the preset and `base_dn`.
    pub fn settings(&self) -> &DirectorySettings {
        self.directory.settings()
    }

    pub fn base(&self) -> &Dn {
        &self.directory.base
    }

    /// Whether it lies in the tree that holds the service account, or that the server calls its default.
    pub fn is_likely(&self) -> bool {
        self.is_likely
    }
}

/// Binds once as the service account, and tries `base_dn`, or without one each of the server's trees. At least one
/// comes back, the likeliest first.
pub async fn find_users(settings: &DirectorySettings, preset: Option<PresetName>) -> Result<Vec<UserTree>, Obstacle> {
    let server = Server::new(settings)?;
    let open = async {
        let mut connection = server.open().await?;
        within(server.pace.limit, server.ldap.bind_service(&mut connection)).await?;
        match within(server.pace.limit, connection.read("", ANYTHING, ROOT_ATTRIBUTES)).await {
            Err(Fault::Search(_)) => Ok((connection, None)),
            root => Ok((connection, root?)),
        }
    };
    let (mut connection, root) = Box::pin(open).await.map_err(|fault: Fault| obstacle(&fault))?;
    let presets = preset.map_or_else(|| presets(root.as_ref()), |preset| vec![preset]);
    let mut contexts = contexts(root.as_ref(), settings.bind_dn.as_deref());
    if let Some(base) = &settings.base_dn {
        let holding = contexts.into_iter().map(|(context, _)| context).find(|context| base.is_under(context));
        contexts = vec![(holding.unwrap_or_else(|| base.naming_context()), true)];
    }
    let (mut trees, mut complaint) = (Vec::new(), None);
    for (context, is_likely) in contexts {
        let mut last_complaint = None;
        for &preset in &presets {
            // FreeIPA has copies of its users and groups in other subtrees.
            let part = |name: &str| {
                let own = Dn::parse(&format!("cn={name},cn=accounts,{context}"));
                own.filter(|_| preset == PresetName::Freeipa).unwrap_or_else(|| context.clone())
            };
            let base_dn = Some(settings.base_dn.clone().unwrap_or_else(|| part("users")));
            let tried = DirectorySettings { preset: preset.family(), preset_name: preset, base_dn, ..settings.clone() };
            let directory = Directory::new(&tried).map_err(Obstacle::Other)?;
            last_complaint = Box::pin(directory.sample_user(&mut connection)).await.err();
            if last_complaint.is_none() {
                trees.push(UserTree { directory, top: part("groups"), is_likely });
                break;
            }
        }
        complaint = complaint.or(last_complaint);
    }
    if trees.is_empty() {
        let hidden = || "the server does not say which trees it holds".to_owned();
        return Err(Obstacle::NoUsers(complaint.unwrap_or_else(hidden)));
    }
    Ok(trees)
}

/// The presets to try. Each reads an id attribute that the servers after it lack.
fn presets(root: Option<&Entry>) -> Vec<PresetName> {
    use PresetName::{ActiveDirectory, Ds389, Freeipa, Openldap};
    let says = |attribute: &str, value: &str| root.is_some_and(|root| root.texts(attribute).any(|text| text == value));
    if says("supportedCapabilities", ACTIVE_DIRECTORY) {
        vec![ActiveDirectory]
    } else if says("vendorName", "389 Project") {
        vec![Freeipa, Ds389]
    } else if says("objectClass", "OpenLDAProotDSE") {
        vec![Openldap]
    } else {
        vec![ActiveDirectory, Freeipa, Ds389, Openldap]
    }
}

/// The server's trees, each with whether it is a likely one. The likeliest comes first.
fn contexts(root: Option<&Entry>, account: Option<&str>) -> Vec<(Dn, bool)> {
    let listed = |attribute: &'static str| -> Vec<Dn> {
        root.into_iter().flat_map(|root| root.texts(attribute)).filter_map(Dn::parse).collect()
    };
    // The service account's DN, or that of its domain.
    let account = account.and_then(|name| {
        Dn::parse(name).or_else(|| Dn::parse(&format!("dc={}", name.rsplit_once('@')?.1.replace('.', ",dc="))))
    });
    let (mut all, default) = (listed("namingContexts"), listed("defaultNamingContext"));
    if all.is_empty() {
        all = if default.is_empty() { account.iter().map(Dn::naming_context).collect() } else { default.clone() };
    }
    let holds_account = |context: &Dn| account.as_ref().is_some_and(|account| account.is_under(context));
    all.sort_by_key(|context| (!holds_account(context), !default.contains(context)));
    all.into_iter().map(|context| (context.clone(), holds_account(&context) || default.contains(&context))).collect()
}
