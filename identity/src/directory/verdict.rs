//! What a server's answer to a user's bind means.

use ldap3::LdapResult;
use ldap3::asn1::{TagClass, parse_tag};

use super::fault::Fault;
use crate::LoginError;

pub const PASSWORD_POLICY: &str = "1.3.6.1.4.1.42.2.27.8.5.1";
/// How 389 Directory Server, and so FreeIPA, marks a bind with an expired password.
const PASSWORD_EXPIRED: &str = "2.16.840.1.113730.3.4.4";

pub fn of_bind(result: &LdapResult) -> Result<Result<(), LoginError>, Fault> {
    let control = |oid: &str| result.ctrls.iter().map(|control| &control.1).find(|control| control.ctype == oid);
    let policy = control(PASSWORD_POLICY).and_then(|control| policy_error(control.val.as_deref()?));
    let diagnostic = result.text.split_once(", data ").and_then(|(_, rest)| rest.split(',').next());
    Ok(Err(match (result.rc, policy, diagnostic) {
        (0 | 49, Some(0), _) | (49, _, Some("532")) => LoginError::DirectoryExpired("the password has expired"),
        (0 | 49, Some(2), _) | (49, _, Some("773")) => LoginError::DirectoryExpired("the password must be changed"),
        (49, _, Some("701")) => LoginError::DirectoryExpired("the account has expired"),
        (0 | 49, ..) if control(PASSWORD_EXPIRED).is_some() => LoginError::DirectoryExpired("the password has expired"),
        // Servers say this whatever the password was. 389 Directory Server uses 19 and 53.
        (0 | 49, Some(1), _) | (49, _, Some("775")) | (19, ..) => LoginError::DirectoryLocked,
        (53, ..) if result.text.contains("inactivated") || result.text.contains("failed logins") => {
            LoginError::DirectoryLocked
        }
        (49, _, Some("533")) => LoginError::DirectoryDenied("the account is disabled"),
        (49, _, Some("530" | "531")) => {
            LoginError::DirectoryDenied("the account may not log in at this hour or from here")
        }
        (0, ..) => return Ok(Ok(())),
        // No such entry, a DN that cannot be one, an entry without a password, the wrong password.
        (32 | 34 | 48 | 49, ..) => LoginError::WrongPassword,
        _ => return Err(Fault::of_result(result, Fault::Answer)),
    }))
}

/// The `error` field of a password-policy response: context tag 1 in a sequence.
fn policy_error(value: &[u8]) -> Option<u8> {
    let fields = parse_tag(value).ok()?.1.expect_constructed()?;
    let error = fields.into_iter().find(|field| field.class == TagClass::Context && field.id == 1)?;
    error.expect_primitive()?.last().copied()
}
