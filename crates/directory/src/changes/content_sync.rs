//! RFC 4533, as OpenLDAP's `syncprov` and 389 Directory Server have it: a search that stays open, and gets each change.

use std::convert::Infallible;
use std::time::Duration;

use chatauth_model::EntryId;
use ldap3::asn1::{StructureTag, Types, parse_tag};
use ldap3::controls::{MakeCritical, RefreshMode, SyncRequest};
use ldap3::exop::WhoAmI;
use ldap3::{Ldap, LdapError, LdapResult, ResultEntry, Scope};
use uuid::Uuid;

use super::{Report, Silence};
use crate::connection::{Connection, NOTHING};
use crate::dn::Dn;
use crate::entry::Entry;
use crate::fault::describe;
use crate::race::within;
use crate::{Directory, controls};

const SYNC_STATE: &str = "1.3.6.1.4.1.4203.1.9.1.2";
const SYNC_DONE: &str = "1.3.6.1.4.1.4203.1.9.1.3";
/// 389 Directory Server keeps roles, which can lock their members, in subentries. It shows those only if asked by name.
const ALL: &str = "(|(objectClass=*)(objectClass=ldapSubEntry))";
/// Nothing else shows that a firewall has dropped the connection.
const PING_EVERY: Duration = Duration::from_secs(2);

impl Directory {
    pub(super) async fn follow_content_sync(
        &self,
        connection: &mut Connection,
        base: &Dn,
        report: &dyn Fn(Report),
    ) -> Result<Infallible, Silence> {
        let (top, base, limit, server) = (base, &base.to_string(), self.settings.timeout.0, connection.peer);
        // Without a cookie the server would first send every entry, and stop at its size limit. The top entry yields one.
        let first = vec![SyncRequest::default().critical().into()];
        let first = connection.search_with(first, (base, Scope::Base), ALL, NOTHING);
        let result = within(limit, first).await?.1;
        let cookie = Some(cookie_in(&result).ok_or_else(|| self.refusal(&result))?);

        let request = SyncRequest { mode: RefreshMode::RefreshAndPersist, cookie, reload_hint: false }.critical();
        let ended = connection.exchange(|ldap| async move {
            let pings = keep_pinging(ldap.clone(), limit);
            let attributes = self.telling_attributes();
            let mut stream =
                ldap.with_controls(request).streaming_search(base, Scope::Subtree, ALL, attributes).await?;
            let listen = async {
                let mut has_started = false;
                while let Some(item) = stream.next().await? {
                    if item.is_intermediate() {
                        match info_kind(item.0) {
                            // The server has caught up with our cookie. A listing covers what it has sent so far.
                            Some(1 | 2) => {
                                has_started = true;
                                report(Report::Started { server, method: "content synchronisation (RFC 4533)" });
                            }
                            // Only a new cookie.
                            Some(0) => {}
                            _ if has_started => report(Report::Everything),
                            _ => {}
                        }
                    } else if let (uuid, Some(entry)) = (uuid_of(&item), Entry::parse(item)) {
                        // An entry that has left the subtree is reported as deleted, under its new DN.
                        if Dn::parse(&entry.dn).is_some_and(|dn| dn.is_under(top)) {
                            self.report_on(&entry, report);
                        } else {
                            let id = uuid.map(|uuid| EntryId::new(self.name(), &uuid.to_string()));
                            report(id.map_or(Report::Everything, Report::MovedAway));
                        }
                    }
                }
                Ok(stream.finish().await)
            };
            tokio::select! {
                result = listen => result,
                error = pings => Err(error),
            }
        });
        Err(Silence::Lost(format!("the server ended them with {}", describe(&ended.await?))))
    }
}

async fn keep_pinging(mut ldap: Ldap, limit: Duration) -> LdapError {
    loop {
        tokio::time::sleep(PING_EVERY).await;
        if let Err(error) = ldap.with_timeout(limit).extended(WhoAmI).await {
            return error;
        }
    }
}

fn cookie_in(result: &LdapResult) -> Option<Vec<u8>> {
    let control = controls::find(&result.ctrls, SYNC_DONE).filter(|_| result.rc == 0)?;
    controls::fields(control)?.next()?.match_id(Types::OctetString as u64)?.expect_primitive()
}

fn uuid_of(item: &ResultEntry) -> Option<Uuid> {
    let uuid = controls::fields(controls::find(&item.1, SYNC_STATE)?)?.nth(1)?;
    Uuid::from_slice(&uuid.expect_primitive()?).ok()
}

/// Which of the four kinds of Sync Info Message this is.
fn info_kind(message: StructureTag) -> Option<u64> {
    let value = message.expect_constructed()?.into_iter().find(|field| field.id == 1)?.expect_primitive()?;
    Some(parse_tag(&value).ok()?.1.id)
}
