//! `register` and `registerBot`

use chatauth_identity::model::{Login, NamingRule};
use chatauth_identity::passwords::Password;
use chatauth_identity::{SignUp, Unavailable};

use super::call::{Call, Outcome};
use super::codes;
use super::error::Error;
use super::fields::Fields;

const USERNAME: NamingRule = NamingRule {
    description: "6 to 64 of 0-9, a-z, A-Z and _.-",
    allows: |name| {
        (6..=64).contains(&name.len()) && name.iter().all(|&c| c.is_ascii_alphanumeric() || "_.-".contains(c))
    },
};

pub(super) async fn user(call: Call) -> Outcome {
    let (fields, identity) = (&call.fields, call.identity());
    let is_guest = match call.query("type") {
        None | Some("user") => false,
        Some("guest") => true,
        Some(_) => return Err(Error::invalid("type must be user or guest")),
    };
    let (login, name, device) = (username(fields)?, full_name(fields)?, fields.device()?);
    let password = fields.text("password")?.map(Password::new);
    identity.sign_ups.check_registration_open()?;
    let has_proof = identity.sign_ups.sign_up_needs_address() || fields.get("address").is_some();
    let proof = if has_proof { Some(codes::proof(&call).await?) } else { None };
    // After the code, so that a stranger cannot have us hash.
    let password = match password {
        Some(password) => Some(identity.accounts.hash_new_password(&password).await?),
        None => None,
    };
    let sign_up = SignUp { login, password, name, is_guest, proof };
    let (_, signed_in) = identity.sign_ups.register(&call.source, sign_up, Some(&device)).await?;
    Ok(call.welcome(&signed_in.ok_or_else(|| Unavailable::new("a sign-up opened no device"))?))
}

pub(super) async fn bot(call: Call) -> Outcome {
    let (fields, owner) = (&call.fields, call.session().await?);
    let (login, name, device) = (username(fields)?, full_name(fields)?, fields.device()?);
    Ok(call.welcome(&call.identity().sign_ups.register_bot(&call.source, &owner, login, name, &device).await?))
}

fn username(fields: &Fields) -> Result<Option<Login>, Error> {
    Ok(fields.text("username")?.map(|typed| USERNAME.apply(typed)).transpose()?)
}

fn full_name(fields: &Fields) -> Result<Option<String>, Error> {
    let mut parts = Vec::new();
    for field in ["firstName", "lastName"] {
        let part = fields.text(field)?.unwrap_or_default().trim();
        if part.len() > 127 || part.contains(char::is_control) {
            return Err(fields.must_be(field, "one line of at most 127 bytes"));
        }
        parts.extend((!part.is_empty()).then_some(part));
    }
    Ok((!parts.is_empty()).then(|| parts.join(" ")))
}
