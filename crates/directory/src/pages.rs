//! Reads that must be whole: searches in pages, and values in ranges. Anything cut short is an error.

use ldap3::Scope;
use ldap3::asn1::StructureTag;
use ldap3::controls::{PagedResults, RawControl};
use percent_encoding::percent_decode_str;

use super::connection::Connection;
use super::dn::Dn;
use super::entry::Entry;
use super::fault::{Fault, describe};
use super::race::within;
use super::schema::ANYTHING;
use super::settings::Preset;
use super::{Directory, controls};

const PAGED_RESULTS: &str = "1.2.840.113556.1.4.319";
/// Under the page limits that servers have by default.
pub const PAGE: i32 = 500;

/// A search of a subtree.
pub struct Query<'a> {
    pub base: &'a Dn,
    /// The setting that `base` comes from.
    pub setting: &'static str,
    pub filter: &'a str,
    pub attributes: &'a [String],
    pub page: i32,
}

impl Directory {
    /// Hands over each entry that matches. `timeout` applies to each page.
    pub(super) async fn each_entry(
        &self,
        connection: &mut Connection,
        query: &Query<'_>,
        mut take: impl FnMut(Entry) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let (mut cookie, mut ranged) = (Vec::new(), Vec::new());
        loop {
            let entries;
            (entries, cookie) = within(self.settings.timeout.0, self.page(connection, query, cookie)).await?;
            for entry in entries {
                if entry.next_ranges().is_empty() {
                    take(entry)?;
                } else {
                    ranged.push(entry);
                }
            }
            if cookie.is_empty() {
                break;
            }
        }
        // Only now, since a server may forget its place when another search comes between two pages.
        for entry in ranged {
            take(self.with_all_ranges(connection, entry).await?)?;
        }
        Ok(())
    }

    /// The entries, and the cookie that asks for the next page.
    async fn page(
        &self,
        connection: &mut Connection,
        query: &Query<'_>,
        cookie: Vec<u8>,
    ) -> Result<(Vec<Entry>, Vec<u8>), Fault> {
        let (base, setting) = (&query.base.to_string(), query.setting);
        let paging = vec![PagedResults { size: query.page, cookie }.into()];
        let (items, result) =
            connection.search_with(paging, (base, Scope::Subtree), query.filter, query.attributes).await?;
        let referral = |url: &str| {
            Fault::Doubt(format!(
                "part of {base} is a referral to {url:?}, which is never followed; narrow {setting}, or put a server \
                 that holds it all in urls"
            ))
        };
        match result.rc {
            0 => {}
            4 | 11 => {
                return Err(Fault::Doubt(format!(
                    "a size limit cut short the list of {base} ({}); lift it for bind_dn: `limits dn.exact=\"…\" \
                     size.prtotal=unlimited` on OpenLDAP, nsPagedSizeLimit and nsPagedLookThroughLimit on 389 \
                     Directory Server",
                    describe(&result)
                )));
            }
            10 => return Err(referral(&result.refs.join(" "))),
            32 => return Err(Fault::NoBase { dn: base.clone(), setting }),
            _ => return Err(Fault::of_result(&result, Fault::Search)),
        }
        let garbled = || Fault::Doubt(format!("the list of {base} holds a reply that is not well-formed LDAP"));
        let mut entries = Vec::with_capacity(items.len());
        for item in items {
            if item.is_ref() {
                let urls = item.0.expect_constructed().into_iter().flatten().filter_map(StructureTag::expect_primitive);
                let mut urls = urls.map(|url| String::from_utf8_lossy(&url).into_owned());
                if let Some(url) = urls.find(|url| !self.is_other_partition(url)) {
                    return Err(referral(&url));
                }
            } else {
                entries.push(Entry::parse(item).ok_or_else(garbled)?);
            }
        }
        // A server that cannot page sends everything at once, without the control.
        let control = controls::find(&result.ctrls, PAGED_RESULTS);
        let cookie = control.map(|control| cookie_in(control).ok_or_else(garbled));
        Ok((entries, cookie.transpose()?.unwrap_or_default()))
    }

    /// A search from an AD domain's root names the partitions below it: configuration, DNS zones and
    /// child domains. None holds a user of this domain.
    fn is_other_partition(&self, url: &str) -> bool {
        let dn = url.splitn(4, '/').nth(3).unwrap_or_default();
        let dn = percent_decode_str(dn).decode_utf8_lossy().to_lowercase();
        self.settings.preset == Preset::ActiveDirectory
            && ["dc=", "cn=configuration,", "cn=schema,"].iter().any(|start| dn.starts_with(start))
    }

    /// AD sends at most 1,500 values of an attribute at a time.
    pub(super) async fn with_all_ranges(&self, connection: &mut Connection, mut entry: Entry) -> Result<Entry, Fault> {
        let mut asked = Vec::new();
        loop {
            let next = entry.next_ranges();
            if next.is_empty() || next == asked {
                return Ok(entry);
            }
            let more = within(self.settings.timeout.0, connection.read(&entry.dn, ANYTHING, &next)).await?;
            let gone = || Fault::Doubt(format!("{} went away while it was being read", entry.dn));
            let more = more.ok_or_else(gone)?;
            entry.append(more);
            asked = next;
        }
    }
}

fn cookie_in(control: &RawControl) -> Option<Vec<u8>> {
    controls::fields(control)?.nth(1)?.expect_primitive()
}
