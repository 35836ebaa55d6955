//! Active Directory's `DirSync`: a search for what has changed since the last one.
//!
//! Microsoft does not promise that it shows deletions to an ordinary account, and Samba does not show them. But each
//! write raises the controller's update sequence number (USN). So after a write we also compare the users' ids.

use std::cell::RefCell;
use std::convert::Infallible;
use std::time::{Duration, Instant};

use chatauth_model::EntryId;
use ldap3::Scope;
use ldap3::asn1::{Integer, OctetString, StructureTag, Tag};
use ldap3::controls::RawControl;

use super::{Name, Report, Silence, control};
use crate::connection::Connection;
use crate::dn::Dn;
use crate::entry::Entry;
use crate::fault::Fault;
use crate::race::within;
use crate::schema::ANYTHING;
use crate::{Directory, controls};

const DIR_SYNC: &str = "1.2.840.113556.1.4.841";
const SHOW_DELETED: &str = "1.2.840.113556.1.4.417";
/// Only what the account may read, which needs no right of its own; and only the changed members of a group.
const FLAGS: i32 = 1 | i32::MIN;
const BYTES_AT_ONCE: i64 = 1 << 20;
const WATCHED: &str = "(|(&(objectClass=user)(!(objectClass=computer)))(objectClass=group)\
                       (objectClass=organizationalUnit)(objectClass=container))";
const ALL_ATTRIBUTES: &[&str] = &[];
const USN: &str = "highestCommittedUSN";
const POLL: Duration = Duration::from_secs(2);
/// After a write, so that a mass change is reported without a pause.
const BUSY_POLL: Duration = Duration::from_secs(1);
/// After more changes than this at once, a listing is cheaper than reading each entry.
const MOST_READ: usize = 100;
/// How many comparisons of ids may come early. On average there is at most one in each interval.
const BURST: u32 = 10;

/// Finds the users whose deletion was not reported.
struct IdCheck {
    /// Sorted.
    ids: Vec<Box<str>>,
    due: Option<Instant>,
    /// When all earlier checks are paid for, at one interval each.
    paid_until: Instant,
    interval: Duration,
}

impl IdCheck {
    fn add(&mut self, ids: Vec<Box<str>>) {
        for id in ids {
            if let Err(at) = self.ids.binary_search(&id) {
                self.ids.insert(at, id);
            }
        }
    }

    /// A write that the reports account for is most likely no deletion, so that check can wait.
    fn expect(&mut self, is_explained: bool) {
        let now = Instant::now();
        let debt = self.paid_until.saturating_duration_since(now);
        let wait = if is_explained { self.interval } else { debt.saturating_sub(self.interval * BURST) };
        self.due = Some(self.due.map_or(now + wait, |due| due.min(now + wait)));
    }

    fn begin(&mut self) -> bool {
        let now = Instant::now();
        let is_due = self.due.take_if(|due| *due <= now).is_some();
        if is_due {
            self.paid_until = (self.paid_until.max(now) + self.interval).min(now + self.interval * (BURST + 1));
        }
        is_due
    }
}

impl Directory {
    pub(super) async fn follow_dir_sync(
        &self,
        connection: &mut Connection,
        domain: &Dn,
        interval: Duration,
        report: &dyn Fn(Report),
    ) -> Result<Infallible, Silence> {
        let (domain, mut cookie) = (&domain.to_string(), Vec::new());
        let mut usn = self.usn(connection).await?;
        // The first search sends all that matches. Its cookie holds for any filter.
        self.changed(connection, domain, "(objectClass=domain)", &mut cookie).await?;
        self.changed(connection, domain, WATCHED, &mut cookie).await?;
        let ids = self.all_ids(connection).await?;
        let mut check = Some(IdCheck { ids, due: None, paid_until: Instant::now(), interval });
        report(Report::Started { server: connection.peer, method: "DirSync" });
        // A change can be reported just before we read the USN that counts it.
        let (mut reported, mut pause) = (0, BUSY_POLL);
        loop {
            tokio::time::sleep(pause).await;
            let writes = self.usn(connection).await?.saturating_sub(usn);
            pause = if writes > 0 { BUSY_POLL } else { POLL };
            if writes > 0 {
                let (entries, count) = self.changed(connection, domain, WATCHED, &mut cookie).await?;
                check.take_if(|_| entries.iter().any(is_deleted));
                let users = RefCell::new(Vec::new());
                let note = |change: Report| {
                    if let Report::User(id) = &change {
                        users.borrow_mut().push(id.value().into());
                    }
                    report(change);
                };
                if count > MOST_READ {
                    report(Report::Everything);
                } else {
                    self.report_changed(connection, entries, &note).await?;
                }
                (usn, reported) = (usn + writes, reported + count);
                if let Some(check) = &mut check {
                    // A new user may be deleted before the next comparison.
                    check.add(users.take());
                    check.expect(writes <= reported && count <= MOST_READ);
                }
                reported = reported.saturating_sub(writes).min(count);
            }
            if let Some(check) = check.as_mut().and_then(|check| check.begin().then_some(check)) {
                let ids = self.all_ids(connection).await?;
                for gone in check.ids.iter().filter(|id| ids.binary_search(id).is_err()) {
                    report(Report::User(EntryId::new(self.name(), gone)));
                }
                // A group's deletion is hidden too.
                report(Report::Groups);
                check.ids = ids;
            }
        }
    }

    async fn report_changed(
        &self,
        connection: &mut Connection,
        entries: Vec<Entry>,
        report: &dyn Fn(Report),
    ) -> Result<(), Fault> {
        let (limit, attributes) = (self.settings.timeout.0, self.telling_attributes());
        for entry in entries {
            // A report holds only the attributes that have changed.
            let read = if is_deleted(&entry) {
                None
            } else {
                within(limit, connection.read(&entry.dn, ANYTHING, &attributes)).await?
            };
            if read.is_none() && self.schema.id_of(&entry).is_none() {
                report(Report::Everything);
            }
            self.report_on(&read.unwrap_or(entry), report);
        }
        Ok(())
    }

    /// The first changed entries, and how many there are.
    async fn changed(
        &self,
        connection: &mut Connection,
        domain: &str,
        filter: &str,
        cookie: &mut Vec<u8>,
    ) -> Result<(Vec<Entry>, usize), Silence> {
        let (mut entries, mut count) = (Vec::new(), 0);
        loop {
            let number = |inner| Tag::Integer(Integer { inner, ..Integer::default() });
            let place = Tag::OctetString(OctetString { inner: cookie.clone(), ..OctetString::default() });
            let request = vec![
                control(DIR_SYNC, vec![number(FLAGS.into()), number(BYTES_AT_ONCE), place]),
                RawControl { ctype: SHOW_DELETED.to_owned(), crit: false, val: None },
            ];
            let search = connection.search_with(request, (domain, Scope::Subtree), filter, ALL_ATTRIBUTES);
            let (items, result) = within(self.settings.timeout.0, search).await?;
            let answer = controls::find(&result.ctrls, DIR_SYNC).filter(|_| result.rc == 0);
            let has_more;
            (has_more, *cookie) = answer.and_then(progress_in).ok_or_else(|| self.refusal(&result))?;
            for entry in items.into_iter().filter_map(Entry::parse) {
                count += 1;
                entries.extend((count <= MOST_READ).then_some(entry));
            }
            if !has_more {
                return Ok((entries, count));
            }
        }
    }

    async fn usn(&self, connection: &mut Connection) -> Result<usize, Silence> {
        let root = within(self.settings.timeout.0, connection.read("", ANYTHING, &[USN])).await?;
        root.and_then(|root| root.number(USN)).ok_or_else(|| self.unable("it shows no highestCommittedUSN"))
    }

    async fn all_ids(&self, connection: &mut Connection) -> Result<Vec<Box<str>>, Fault> {
        let (filter, attributes, mut ids) = (self.schema.all_users(), [self.schema.id.clone()], Vec::new());
        self.each_entry(connection, &self.users(&filter, &attributes), |entry| {
            ids.extend(self.schema.id_of(&entry).map(String::into_boxed_str));
            Ok(())
        })
        .await?;
        ids.sort_unstable();
        Ok(ids)
    }
}

/// To an account that may not read deleted objects, one can be shown as its id with an empty DN.
fn is_deleted(entry: &Entry) -> bool {
    Name::of_dn(&entry.dn).is_none() || entry.texts("isDeleted").any(|value| value == "TRUE")
}

/// Whether more changes wait, and the next cookie.
fn progress_in(control: &RawControl) -> Option<(bool, Vec<u8>)> {
    let mut fields = controls::fields(control)?.map(StructureTag::expect_primitive);
    Some((fields.next()??.iter().any(|byte| *byte != 0), fields.nth(1)??))
}
