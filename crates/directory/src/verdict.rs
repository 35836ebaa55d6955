//! What a server's answer to a user's bind means. A refusal that comes whatever the password was must read as a
//! wrong password does, or it would tell strangers about the account.

use chatauth_model::LoginError;
use ldap3::LdapResult;
use ldap3::asn1::{StructureTag, TagClass, parse_tag};

use super::controls;
use super::fault::{Fault, describe};

pub const PASSWORD_POLICY: &str = "1.3.6.1.4.1.42.2.27.8.5.1";
/// How 389 Directory Server, and so FreeIPA, marks a bind with an expired password.
const PASSWORD_EXPIRED: &str = "2.16.840.1.113730.3.4.4";
/// With these words, result 53 is about the server and not about the user.
const UNWILLING_FOR_ALL: [&str; 5] =
    ["Minimum SSF", "operation restricted", "simple authentication", "not supported", "not implemented"];

pub fn of_bind(result: &LdapResult) -> Result<Result<(), LoginError>, Fault> {
    let control = |oid: &str| controls::find(&result.ctrls, oid);
    let policy = control(PASSWORD_POLICY).and_then(|control| policy_error(control.val.as_deref()?));
    let diagnostic = result.text.split_once(", data ").and_then(|(_, rest)| rest.split(',').next());
    let says = |words: &str| result.text.contains(words);
    Ok(Err(match (result.rc, policy, diagnostic) {
        // FreeIPA, once the grace logins are spent. It has not looked at the password.
        (49, ..) if says("Password is expired.") => LoginError::DirectoryLocked,
        (0 | 49, Some(0), _) | (49, _, Some("532")) => LoginError::PASSWORD_EXPIRED,
        (0 | 49, Some(2), _) | (49, _, Some("773")) => LoginError::PASSWORD_MUST_CHANGE,
        (49, _, Some("701")) => LoginError::DirectoryExpired("the account has expired"),
        // FreeIPA adds this control to its answer to a wrong password too.
        (0, ..) if control(PASSWORD_EXPIRED).is_some() => LoginError::PASSWORD_EXPIRED,
        (49, ..) if says("password expired!") => LoginError::PASSWORD_EXPIRED,
        (53, ..) if UNWILLING_FOR_ALL.into_iter().any(says) => return Err(Fault::of_result(result, Fault::Answer)),
        // 389 Directory Server says 19 after wrong guesses or long disuse, and 53 of a disabled account. FreeIPA
        // says 53 after wrong guesses, and of an account that has ended.
        (0 | 49, Some(1), _) | (49, _, Some("775")) | (19 | 53, ..) => LoginError::DirectoryLocked,
        (49, _, Some("533")) => LoginError::DirectoryDenied("the account is disabled"),
        (49, _, Some("52f" | "530" | "531" | "534" | "569")) => {
            LoginError::DirectoryDenied("the account may not log in at this hour, from here or in this way")
        }
        // authentik's outpost, after the right password.
        (50, ..) => LoginError::DirectoryDenied("the user has no access to this application"),
        // AD could not check the password: no controller of the user's domain answers, clocks differ, a trust has
        // failed, or Netlogon has not started. Result 80 is any other trouble with one entry.
        (49, _, Some("51f" | "576" | "6fc" | "6fd" | "700")) | (80, ..) => {
            return Err(Fault::Declined(describe(result)));
        }
        (0, ..) => return Ok(Ok(())),
        // No such entry, a DN that cannot be one, an entry without a password, the wrong password; lldap's odd DN.
        (32 | 34 | 48 | 49 | 64, ..) => LoginError::WrongPassword,
        _ => return Err(Fault::of_result(result, Fault::Declined)),
    }))
}

/// The `error` field of a password-policy response: context tag 1 in a sequence.
pub fn policy_error(value: &[u8]) -> Option<u8> {
    let fields = parse_tag(value).ok()?.1.expect_constructed()?;
    let error = fields.into_iter().find(|field| field.class == TagClass::Context && field.id == 1)?;
    error.expect_primitive()?.last().copied()
}

/// Whether a password-policy response counts the grace logins that remain: context tag 1 in its warning, tag 0.
pub fn is_grace(result: &LdapResult) -> bool {
    let fields = controls::find(&result.ctrls, PASSWORD_POLICY).and_then(controls::fields);
    let warning = fields.into_iter().flatten().find(|field| field.class == TagClass::Context && field.id == 0);
    warning.and_then(StructureTag::expect_constructed).into_iter().flatten().any(|choice| choice.id == 1)
}
