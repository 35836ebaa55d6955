//! A JSON object from a client. An error names the key at fault, and never quotes its value.

use chatauth_identity::model::{Address, Medium, UserId};
use chatauth_identity::outgoing::Verification;
use chatauth_identity::passwords::Password;
use chatauth_identity::{Identifier, NewDevice};
use serde_json::{Map, Value};

use super::failure::Failure;

const CREDENTIALS: [&str; 4] = ["threepid_creds", "three_pid_creds", "threepidCreds", "threePidCreds"];

pub struct Fields(pub Map<String, Value>);

impl Fields {
    /// The first of a key's spellings that is there. `null` counts as absent.
    pub fn get<'a, T>(
        &'a self,
        spellings: &[&str],
        kind: &str,
        read: impl FnOnce(&'a Value) -> Option<T>,
    ) -> Result<Option<T>, Failure> {
        let found = spellings.iter().find_map(|key| Some((key, self.0.get(*key).filter(|value| !value.is_null())?)));
        found
            .map(|(key, value)| read(value).ok_or_else(|| Failure::bad("M_BAD_JSON", format!("{key} must be {kind}"))))
            .transpose()
    }

    pub fn text(&self, key: &str) -> Result<Option<&str>, Failure> {
        self.get(&[key], "a string", Value::as_str)
    }

    pub fn required(&self, key: &str) -> Result<&str, Failure> {
        self.text(key)?.ok_or_else(|| Failure::missing(key))
    }

    pub fn flag(&self, key: &str) -> Result<Option<bool>, Failure> {
        self.get(&[key], "true or false", Value::as_bool)
    }

    pub fn object(&self, key: &str) -> Result<Option<Self>, Failure> {
        self.get(&[key], "an object", |value| value.as_object().cloned().map(Self))
    }

    pub fn password(&self, key: &str) -> Result<Option<Password>, Failure> {
        Ok(self.text(key)?.map(Password::new))
    }

    pub fn device(&self) -> Result<NewDevice, Failure> {
        let owned = |key| self.text(key).map(|text| text.map(str::to_owned));
        let device = NewDevice { id: owned("device_id")?, name: owned("initial_device_display_name")? };
        device.check()?;
        Ok(device)
    }

    /// Whom a login or a password stage names.
    pub fn identifier(&self, server_name: &str) -> Result<Option<Identifier>, Failure> {
        let Some(identifier) = self.object("identifier")? else {
            return match self.get(&["user", "username"], "a string", Value::as_str)? {
                Some(typed) => Ok(Some(name(typed, server_name))),
                None if self.text("address")?.is_some() => Ok(Some(Identifier::Address(self.address()?))),
                None => Ok(None),
            };
        };
        Ok(Some(match identifier.required("type")? {
            "m.id.user" => name(identifier.required("user")?, server_name),
            "m.id.thirdparty" => Identifier::Address(identifier.address()?),
            "m.id.phone" => {
                // Element sends `number`.
                let typed = identifier.get(&["phone", "number"], "a string", Value::as_str)?;
                Identifier::Address(identifier.dialled(typed.ok_or_else(|| Failure::missing("phone"))?)?)
            }
            _ => return Err(Failure::bad("M_UNKNOWN", "Unknown identifier type")),
        }))
    }

    /// `medium` and `address`.
    pub fn address(&self) -> Result<Address, Failure> {
        match (self.required("medium")?, self.required("address")?) {
            ("email", typed) => email(typed),
            ("msisdn", typed) => {
                Address::parse(Medium::Phone, &format!("+{}", typed.trim_start_matches('+'))).ok_or_else(not_a_number)
            }
            _ => Err(Failure::invalid("medium must be email or msisdn")),
        }
    }

    /// A phone number as it is dialled in this object's `country`.
    pub fn dialled(&self, typed: &str) -> Result<Address, Failure> {
        Address::phone(self.text("country")?.filter(|country| !country.is_empty()), typed).ok_or_else(not_a_number)
    }

    /// The verification under any of the names and shapes that it has had.
    pub fn nested_verification(&self) -> Result<Verification, Failure> {
        let read = |value: &Value| value.get(0).unwrap_or(value).as_object().cloned().map(Self);
        self.get(&CREDENTIALS, "an object", read)?.ok_or_else(|| Failure::missing(CREDENTIALS[0]))?.verification()
    }

    pub fn verification(&self) -> Result<Verification, Failure> {
        let short = |spellings: &[&str]| {
            let read = |value: &Value| value.as_str().map(str::to_owned).or_else(|| Some(value.as_u64()?.to_string()));
            self.get(spellings, "a string of at most 1024 bytes", |value| read(value).filter(|text| text.len() <= 1024))
        };
        Ok(Verification {
            session: short(&["sid"])?.ok_or_else(|| Failure::missing("sid"))?,
            client_secret: short(&["client_secret", "clientSecret"])?
                .ok_or_else(|| Failure::missing("client_secret"))?,
            server: short(&["id_server", "idServer"])?,
            server_token: short(&["id_access_token", "idAccessToken"])?,
        })
    }
}

pub fn email(typed: &str) -> Result<Address, Failure> {
    Address::parse(Medium::Email, typed).ok_or_else(|| Failure::invalid("That is not a mail address"))
}

fn not_a_number() -> Failure {
    Failure::invalid("That is not a phone number")
}

/// An id on another server stays as it is typed, which no login can be.
fn name(typed: &str, server_name: &str) -> Identifier {
    let id = UserId::parse(typed).or_else(|| UserId::parse(&format!("@{typed}:{server_name}")));
    let login = id.filter(|id| id.server_name().eq_ignore_ascii_case(server_name)).and_then(|id| id.login());
    Identifier::Name(login.map_or_else(|| typed.to_owned(), |login| login.to_string()))
}
