//! `/xmpp/…`, for Prosody's `mod_auth_http`, `ejabberd_auth_http`, `MongooseIM` and `chatauth extauth`.
//! The password travels in the query, so nothing here may log one.

use actix_web::http::{Method, StatusCode};
use actix_web::web::{Data, Payload};
use actix_web::{HttpRequest, HttpResponse};
use chatauth_identity::audit::Source;
use chatauth_identity::model::{AccountKey, Login, NamingRule};
use chatauth_identity::passwords::Password;
use chatauth_identity::{AccountError, NewAccount};
use chatauth_sync::Bridge;
use percent_encoding::percent_decode;

use super::failure::{malformed, outage};
use super::login::log_in;
use crate::route::{Access, Route};
use crate::{Shared, body, guard};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Call {
    CheckPassword,
    UserExists,
    Register,
    SetPassword,
    RemoveUser,
    RemoveUserValidate,
}

pub fn routes() -> [Route; 6] {
    [
        (Method::GET, "check_password", Call::CheckPassword),
        (Method::GET, "user_exists", Call::UserExists),
        (Method::POST, "register", Call::Register),
        (Method::POST, "set_password", Call::SetPassword),
        (Method::POST, "remove_user", Call::RemoveUser),
        (Method::POST, "remove_user_validate", Call::RemoveUserValidate),
    ]
    .map(|(method, name, call)| {
        Route::new(method, format!("/xmpp/{name}"), Access::CHAT, move |http, payload, shared| {
            serve(call, http, payload, shared)
        })
    })
}

async fn serve(call: Call, http: HttpRequest, payload: Payload, shared: Data<Shared>) -> HttpResponse {
    let form = if http.method() == Method::GET {
        Ok(http.query_string().to_owned().into())
    } else {
        body::read(payload).await
    };
    let form = match form {
        Ok(form) => form,
        Err(error) => return malformed(&error.to_string()),
    };
    let needs_password = !matches!(call, Call::UserExists | Call::RemoveUser);
    let password = if needs_password { field(&form, "pass") } else { Some(String::new()) };
    let (Some(user), Some(server), Some(password)) = (field(&form, "user"), field(&form, "server"), password) else {
        return malformed(if needs_password {
            "give user, server and pass once each, in UTF-8"
        } else {
            "give user and server once each, in UTF-8"
        });
    };
    // The chat server's own address says nothing about the person.
    let source = Source { address: None, ..guard::source(&http, "xmpp") };
    let outcome = match Login::parse(&user).filter(|_| user.trim() == user && shared.settings.bridges.serves(&server)) {
        Some(login) => {
            let deadline = body::login_deadline(&shared.identity);
            body::within(deadline, Box::pin(run(call, &shared, &source, (&user, &login), Password::new(&password))))
                .await
        }
        None => Err(AccountError::NotFound),
    };
    answer(call, outcome)
}

async fn run(
    call: Call,
    shared: &Shared,
    source: &Source,
    (typed, login): (&str, &Login),
    password: Password,
) -> Result<(), AccountError> {
    let identity = &shared.identity;
    match call {
        Call::CheckPassword => Ok(log_in(shared, Bridge::Xmpp, source, login, &password).await.map(drop)?),
        Call::UserExists => identity.by_name.exists(login).await?.then_some(()).ok_or(AccountError::NotFound),
        Call::Register => {
            identity.accounts.check_free_for_sign_up(login).await?;
            identity
                .accounts
                .create(source, NewAccount::new(NamingRule::OPERATOR.apply(typed)?, password))
                .await
                .map(drop)
        }
        Call::SetPassword => identity.by_name.set_password_by_name(source, login, password).await,
        Call::RemoveUser | Call::RemoveUserValidate => {
            let account = identity.accounts.account(&AccountKey::Login(login.clone())).await;
            identity
                .by_name
                .delete_by_name(source, login, (call == Call::RemoveUserValidate).then_some(&password))
                .await?;
            match (&shared.sync, account) {
                (Some(sync), Ok(deleted)) => sync.forget(Bridge::Xmpp, &deleted).await,
                _ => Ok(()),
            }
        }
    }
}

/// Callers compare the whole body, so it has no final line break.
fn answer(call: Call, outcome: Result<(), AccountError>) -> HttpResponse {
    let (status, text) = match (outcome, call) {
        (Err(AccountError::Unavailable(cause)), _) => return outage(&cause),
        (outcome, Call::CheckPassword | Call::UserExists) => {
            (StatusCode::OK, if outcome.is_ok() { "true" } else { "false" })
        }
        (Ok(()), Call::Register) => (StatusCode::CREATED, ""),
        (Ok(()), _) => return HttpResponse::NoContent().finish(),
        (Err(AccountError::Taken(_)), _) => (StatusCode::CONFLICT, "taken"),
        (Err(AccountError::NotFound), _) if call != Call::Register => (StatusCode::NOT_FOUND, "unknown user"),
        (Err(_), _) => (StatusCode::FORBIDDEN, "refused"),
    };
    HttpResponse::build(status).content_type("text/plain").body(text)
}

/// The usual form parsers replace bytes that are not UTF-8, which would make different passwords equal.
fn field(form: &[u8], name: &str) -> Option<String> {
    let mut values =
        form.split(|byte| *byte == b'&').filter_map(|pair| pair.strip_prefix(name.as_bytes())?.strip_prefix(b"="));
    let spaced: Vec<u8> = values.next()?.iter().map(|&byte| if byte == b'+' { b' ' } else { byte }).collect();
    String::from_utf8(percent_decode(&spaced).collect()).ok().filter(|_| values.next().is_none())
}
