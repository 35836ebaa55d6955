use std::fmt::{self, Write};

use super::Login;

/// A Matrix user id, `@localpart:server`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct UserId {
    localpart: String,
    server_name: String,
}

impl UserId {
    /// A byte that Matrix cannot spell becomes `=` and two hex digits, as its specification suggests.
    pub fn of(login: &Login, server_name: &str) -> Self {
        let mut localpart = String::new();
        for byte in login.as_str().bytes() {
            if byte.is_ascii_lowercase() || byte.is_ascii_digit() || b"._-/+".contains(&byte) {
                localpart.push(byte.into());
            } else {
                let _ = write!(localpart, "={byte:02x}");
            }
        }
        Self { localpart, server_name: server_name.to_owned() }
    }

    /// Takes any id that a server may have given out, also under the older and wider grammar.
    pub fn parse(text: &str) -> Option<Self> {
        let (localpart, server_name) = text.strip_prefix('@')?.split_once(':')?;
        let is_valid =
            !localpart.is_empty() && !server_name.is_empty() && text.len() <= 255 && !text.contains(char::is_control);
        is_valid.then(|| Self { localpart: localpart.to_owned(), server_name: server_name.to_owned() })
    }

    pub fn localpart(&self) -> &str {
        &self.localpart
    }

    pub fn server_name(&self) -> &str {
        &self.server_name
    }

    /// The login that the localpart spells, escaped or not.
    pub fn login(&self) -> Option<Login> {
        let mut parts = self.localpart.split('=');
        let mut bytes = parts.next()?.as_bytes().to_vec();
        for part in parts {
            let (digits, rest) = part.as_bytes().split_at_checked(2)?;
            bytes.extend(data_encoding::HEXLOWER_PERMISSIVE.decode(digits).ok()?);
            bytes.extend(rest);
        }
        Login::parse(str::from_utf8(&bytes).ok()?)
    }
}

impl fmt::Display for UserId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "@{}:{}", self.localpart, self.server_name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn login(name: &str) -> Login {
        Login::parse(name).unwrap()
    }

    #[test]
    fn any_login_has_a_matrix_id_that_leads_back_to_it() {
        for (name, expected) in
            [("a.b_c", "@a.b_c:x:1"), ("Žofie", "@=c5=beofie:x:1"), ("a=41 b@c", "@a=3d41=20b=40c:x:1")]
        {
            assert_eq!(UserId::of(&login(name), "x:1").to_string(), expected);
            let parsed = UserId::parse(expected).unwrap();
            assert_eq!((parsed.login(), parsed.server_name()), (Some(login(name)), "x:1"));
        }
        for text in ["@a=:x", "@a=4:x", "@a=zz:x", "@=ff:x", "@a=3ab:x"] {
            assert_eq!(UserId::parse(text).unwrap().login(), None, "{text}");
        }
    }
}
