//! Signing up, and the names that Matrix allows.

use chatauth_identity::model::{Login, NamingRule, UserId};
use chatauth_identity::{Attempt, NewDevice, Operation, PolicyError, RequestOptions};
use serde_json::json;

use super::call::{Call, Reply};
use super::failure::Failure;
use super::interactive;

/// Matrix also allows `=`, but in our ids that starts an escape.
const RULE: NamingRule = NamingRule {
    description: "letters a to z, digits and . _ - / +, in a user id of at most 255 characters",
    allows: |name| name.iter().all(|c| c.is_ascii_alphanumeric() || "._-/+".contains(*c)),
};

pub async fn available(call: Call) -> Reply {
    call.identity().sign_ups.check_registration_open()?;
    let login = allowed_name(&call, &call.query("username").ok_or_else(|| Failure::missing("username"))?)?;
    call.identity().accounts.check_available(&login).await?;
    Ok(json!({ "available": true }))
}

pub async fn register(call: Call) -> Reply {
    let fields = call.fields()?;
    match call.query("kind").as_deref() {
        None | Some("user") if call.identity().interactive.sign_up_providers().next().is_some() => {}
        None | Some("user") => call.identity().sign_ups.check_registration_open()?,
        Some("guest") => return Err(Failure::forbidden("This server has no Matrix guests")),
        Some(_) => return Err(Failure::invalid("kind must be user or guest")),
    }
    let login = fields.text("username")?.map(|typed| allowed_name(&call, typed)).transpose()?;
    // A closed server tells which names it has only to someone whom a provider has signed in.
    if let Some(login) = login.as_ref().filter(|_| call.identity().sign_ups.check_registration_open().is_ok()) {
        call.identity().accounts.check_available(login).await?;
    }
    let NewDevice { id: device_id, name: device_name } = fields.device()?;
    let attempt = Attempt {
        wishes: RequestOptions {
            login,
            device_id,
            device_name,
            stays_signed_out: fields.flag("inhibit_login")?,
            ..RequestOptions::default()
        },
        new_password: fields.password("password")?,
        ..interactive::attempt(&call, &fields, Operation::Register, None)?
    };
    let registered = call.identity().interactive.register_interactively(&call.source, attempt).await;
    let (account, signed_in) = registered.map_err(|error| interactive::refusal(&call, error))?;
    Ok(call.welcome(&account, signed_in.as_ref()))
}

fn allowed_name(call: &Call, typed: &str) -> Result<Login, Failure> {
    let (login, settings) = (RULE.apply(typed)?, call.settings());
    if UserId::of(&login, &settings.server_name).to_string().len() > 255 {
        return Err(PolicyError::Login(RULE.description).into());
    }
    if call.identity().accounts.is_reserved(&login) {
        return Err(Failure::bad("M_EXCLUSIVE", "That user name is reserved"));
    }
    Ok(login)
}
