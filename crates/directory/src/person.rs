//! What we read from a user's entry.

use chatauth_model::time::Timestamp;
use chatauth_model::{Account, Credential, EntryId, EntryRef, Level, Login, LoginError, Tag, is_mail_address};

use super::dn::Dn;
use super::entry::Entry;
use super::fault::Fault;
use super::password_mark::PasswordMark;
use super::schema::Schema;
use super::{dates, display_name};

/// Tinode sends a photo inside its messages, which it limits to 128 KiB by default; base64 adds a third.
const LARGEST_PHOTO: usize = 90 * 1024;

#[derive(Debug, Clone)]
pub struct Person {
    pub link: EntryRef,
    pub login: Login,
    pub name: Option<String>,
    pub email: Option<String>,
    /// All of the entry's mail addresses.
    #[doc(hidden)]
    pub emails: Vec<String>,
    pub phone: Option<String>,
    /// The entry is marked as disabled. A lock after wrong guesses does not count: anyone can cause one.
    pub disabled: bool,
    pub expires_at: Option<Timestamp>,
    pub password: PasswordMark,
    /// Known only from a search by id.
    pub modified_at: Option<Timestamp>,
    starts_at: Option<Timestamp>,
    password_expires_at: Option<Timestamp>,
    /// The values of the login attribute as the directory spells them, ours first.
    pub(super) spellings: Vec<String>,
    /// The groups that the entry itself names.
    pub(super) groups: Vec<Dn>,
    pub(super) primary_group: Option<PrimaryGroup>,
}

/// The group that a user names by number, and that does not list the user.
#[derive(Debug, Clone)]
pub(super) enum PrimaryGroup {
    Gid(u32),
    Sid(Vec<u8>),
}

impl PrimaryGroup {
    fn of(entry: &Entry) -> Option<Self> {
        let Some(rid) = entry.number::<u32>("primaryGroupID") else { return entry.number("gidNumber").map(Self::Gid) };
        // The group's SID is the user's with another last part.
        let (domain, _) = entry.values("objectSid").next()?.split_last_chunk::<4>()?;
        Some(Self::Sid([domain, &rid.to_le_bytes()].concat()))
    }
}

/// What a person's groups entitle them to.
#[derive(Debug, Clone, Default)]
pub struct Membership {
    pub admitted: bool,
    pub level: Level,
    /// Those of the configured groups that the person was found in.
    pub groups: Vec<Dn>,
    pub tags: Vec<Tag>,
}

impl Person {
    pub(super) fn read(entry: &Entry, directory: &str, schema: &Schema) -> Result<Self, Fault> {
        let lacks = |attribute: &str, setting| Fault::Incomplete {
            dn: entry.dn.clone(),
            attribute: attribute.to_owned(),
            setting,
        };
        let id = schema.id_of(entry).ok_or_else(|| lacks(&schema.id, "id"))?;
        let mut spellings: Vec<String> = entry.texts(&schema.login).map(str::to_owned).collect();
        if spellings.len() > 1 {
            // Of several logins, the one in the DN is the entry's name.
            let named = Dn::parse(&entry.dn).and_then(|dn| Login::parse(dn.name()));
            spellings.sort_by_cached_key(|spelling| (Login::parse(spelling) != named, spelling.to_lowercase()));
        }
        Ok(Self {
            login: spellings
                .first()
                .and_then(|spelling| Login::parse(spelling))
                .ok_or_else(|| lacks(&schema.login, "login"))?,
            link: EntryRef {
                directory: directory.to_owned(),
                entry: EntryId::new(directory, &id),
                dn: entry.dn.clone(),
            },
            name: display_name::of(entry, &schema.name),
            email: entry.choose(&schema.mail, mail_address),
            emails: schema.mail.iter().flat_map(|attribute| entry.texts(attribute)).filter_map(mail_address).collect(),
            phone: entry.choose(&schema.phone, dialled),
            disabled: entry.number::<i64>("userAccountControl").is_some_and(|flags| flags & 2 != 0)
                || entry.texts("nsAccountLock").any(|value| value.eq_ignore_ascii_case("true"))
                || entry.texts("pwdAccountLockedTime").any(|time| time.starts_with("00000101")),
            expires_at: dates::account_end(entry),
            password: PasswordMark::of(entry),
            modified_at: dates::modified(entry),
            starts_at: dates::account_start(entry),
            password_expires_at: dates::password_end(entry),
            groups: groups_named_by(entry, schema).collect(),
            primary_group: PrimaryGroup::of(entry),
            spellings,
        })
    }

    pub fn spelling(&self) -> &str {
        self.spellings.first().map_or(self.login.as_str(), String::as_str)
    }

    /// Whether the directory lets this person in. Tell this only to someone who has proved who they are.
    pub fn admit(&self, membership: &Membership, now: Timestamp) -> Result<(), LoginError> {
        self.check_entry(now)?;
        if membership.admitted {
            Ok(())
        } else {
            Err(LoginError::DirectoryDenied("the user is in none of required_groups"))
        }
    }

    /// When [`Self::admit`] may next decide otherwise, though the entry stays as it is.
    #[doc(hidden)]
    pub fn next_date(&self, now: Timestamp) -> Option<Timestamp> {
        [self.starts_at, self.expires_at].into_iter().flatten().filter(|date| now < *date).min()
    }

    pub(super) fn check_entry(&self, now: Timestamp) -> Result<(), LoginError> {
        if self.disabled {
            Err(LoginError::DirectoryDenied("the account is disabled"))
        } else if self.expires_at.is_some_and(|end| end <= now) {
            Err(LoginError::DirectoryExpired("the account has expired"))
        } else if self.starts_at.is_some_and(|start| now < start) {
            Err(LoginError::DirectoryDenied("the account is not valid yet"))
        } else {
            Ok(())
        }
    }

    /// For a login with the right password: some servers let an expired one bind. This is no part of
    /// [`Self::admit`], because an expired password ends no token and no session.
    pub fn check_password_age(&self, now: Timestamp) -> Result<(), LoginError> {
        if self.password_expires_at.is_some_and(|end| end <= now) { Err(LoginError::PASSWORD_EXPIRED) } else { Ok(()) }
    }

    /// The stored account, or a new one, with all that the directory decides about it.
    pub fn account(&self, membership: &Membership, stored: Option<Account>, now: Timestamp) -> Account {
        let credential = Credential::Directory(self.link.clone());
        let phone = self.phone.iter().filter_map(|phone| Tag::parse(&format!("tel:{phone}")));
        Account {
            login: self.login.clone(),
            displaced: false,
            credential: credential.clone(),
            level: membership.level,
            validated: true,
            name: self.name.clone(),
            email: self.email.clone(),
            tags: phone.chain(membership.tags.iter().cloned()).take(Tag::MAX_COUNT).collect(),
            ..stored.unwrap_or_else(|| Account::new(self.login.clone(), credential, now))
        }
    }
}

pub(super) fn groups_named_by<'a>(entry: &'a Entry, schema: &'a Schema) -> impl Iterator<Item = Dn> + 'a {
    schema.member_of.iter().flat_map(|attribute| entry.texts(attribute)).filter_map(Dn::parse)
}

fn mail_address(text: &str) -> Option<String> {
    Some(text.trim().to_lowercase()).filter(|mail| is_mail_address(mail))
}

/// `+49 (0)30 12-34` as `+49301234`.
fn dialled(text: &str) -> Option<String> {
    let text = text.trim();
    let (plus, rest) = text.strip_prefix('+').map_or(("", text.to_owned()), |rest| ("+", rest.replacen("(0)", "", 1)));
    let digits: String = rest.chars().filter(|c| !" -./()".contains(*c)).collect();
    ((3..=15).contains(&digits.len()) && digits.bytes().all(|byte| byte.is_ascii_digit()))
        .then(|| format!("{plus}{digits}"))
}

#[derive(Debug, Clone)]
pub struct Photo {
    /// `jpeg` or `png`.
    pub format: &'static str,
    pub bytes: Vec<u8>,
}

impl Photo {
    pub(super) fn of(entry: &Entry, schema: &Schema) -> Option<Self> {
        let mut photos = schema.photo.iter().map(|attribute| entry.values(attribute).filter_map(Self::parse));
        photos.find_map(|photos| photos.min_by(|a, b| a.bytes.cmp(&b.bytes)))
    }

    /// `None` for what is too large, is no picture, or is cut short.
    fn parse(bytes: &[u8]) -> Option<Self> {
        let ends_with = |mark: &[u8]| bytes.windows(mark.len()).rev().take(64).any(|window| window == mark);
        let format = match bytes {
            _ if bytes.len() > LARGEST_PHOTO => return None,
            [0xFF, 0xD8, 0xFF, ..] if ends_with(&[0xFF, 0xD9]) => "jpeg",
            [0x89, b'P', b'N', b'G', ..] if ends_with(b"IEND") => "png",
            _ => return None,
        };
        Some(Self { format, bytes: bytes.to_vec() })
    }
}
