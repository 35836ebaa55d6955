//! Finding people by part of their name, for someone who helps them.

use std::time::Duration;

use chatauth_model::time::Timestamp;
use chatauth_model::{SearchText, Unavailable};
use ldap3::ldap_escape;

use super::entry::Entry;
use super::fault::Fault;
use super::race::within;
use super::schema::any;
use super::server::Role;
use super::{Directory, Membership, Person};

/// For each of the two searches.
const PATIENCE: Duration = Duration::from_secs(3);
const NAMES: [&str; 4] = ["cn", "sn", "givenName", "displayName"];

impl Directory {
    /// Up to `most` people who match `text`, which was parsed from `typed`, and whether those are surely all.
    #[doc(hidden)]
    pub async fn find_people(
        &self,
        typed: &str,
        text: &SearchText,
        most: usize,
    ) -> Result<(Vec<Person>, bool), Unavailable> {
        let (schema, mut people) = (&self.schema, Vec::<Person>::new());
        let holds = |word: &str| {
            let attributes = schema.mail.iter().chain([&schema.login]).map(String::as_str).chain(NAMES);
            any(attributes.map(|attribute| format!("({attribute}=*{}*)", ldap_escape(word))))
        };
        let words: String = typed.split([' ', ',']).filter(|word| !word.is_empty()).map(holds).collect();
        let mut is_whole = false;
        // The server is quick, but may mind accents. So we then read everyone, for as long as there is time.
        for filter in [format!("(&{words}{})", schema.all_users()), schema.all_users()] {
            if people.len() >= most {
                break;
            }
            let mut connection = self.bounded(self.pool.lease(Role::Search)).await?.into_connection();
            let each = |entry: Entry| {
                let Ok(person) = Person::read(&entry, self.name(), schema) else { return Ok(()) };
                let is_new = people.iter().all(|known| known.link != person.link);
                if is_new && text.matches(&person.account(&Membership::default(), None, Timestamp::MAX)) {
                    people.push(person);
                }
                if people.len() < most { Ok(()) } else { Err(Fault::Crowded) }
            };
            let query = self.users(&filter, &schema.wanted);
            is_whole = within(PATIENCE, Box::pin(self.each_entry(&mut connection, &query, each))).await.is_ok();
        }
        Ok((people, is_whole))
    }
}
