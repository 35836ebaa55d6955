//! `/admin/accounts/{id}/{action}`: asks, and then makes the change as the command line does.

use actix_web::web;
use chatauth_identity::model::{Account, AccountKey, GroupName, Level, NamingRule, Totp, Uid};
use chatauth_identity::web::{Guest, Invitation, Invitations, WebUser};
use chatauth_identity::{AccountError, PolicyError, Rename, Update};
use secrecy::ExposeSecret;

use super::action::Action;
use super::{invite, state};
use crate::admin::question::{Question, SignsOut};
use crate::admin::secret::SecretPage;
use crate::frame::{Admin, Choice, Form, Outcome, Problem, QrCode, Visit, day, redirect, sentence, show};

const LEVELS: &[Choice] =
    &[("anon", "anon: an anonymous user"), ("auth", "auth: an ordinary user"), ("root", "root: can act as anyone")];

type Path = web::Path<(String, String)>;

async fn open(admin: &Admin, path: &Path) -> Outcome<(Account, Action)> {
    let action = Action::named(&path.1).ok_or_else(Problem::not_found)?;
    let account = state::with_id(admin, &path.0).await?;
    let refused = |reason| Problem::forbidden(reason).leading_to("Go back", state::url(&account));
    state::Limits::of(admin, &account).await?.check(action).map_err(refused)?;
    if action.needs_recent_sign_in() {
        admin.visit.require_recent_sign_in().await?;
    }
    Ok((account, action))
}

async fn ask(admin: &Admin, account: &Account, action: Action, form: &Form) -> Outcome {
    let providers = admin.visit.identity.oidc.providers().iter().map(|provider| provider.settings.name.as_str());
    let provider = form.choice_field("provider", "Provider", &providers.map(|name| (name, name)).collect::<Vec<_>>());
    let addresses: Vec<Choice> = account.addresses.iter().map(|it| (it.address.value(), it.address.value())).collect();
    let groups = match action {
        Action::LeaveGroup => state::groups(admin, account).await?.0,
        Action::JoinGroup => state::groups(admin, account).await?.1,
        _ => Vec::new(),
    };
    let groups: Vec<Choice> = groups.iter().map(|name| (name.as_str(), name.as_str())).collect();
    let fields = match action {
        Action::Expire => vec![invite::last_day_field(form)],
        Action::JoinGroup | Action::LeaveGroup => vec![form.choice_field("group", "Group", &groups)],
        Action::Password => {
            let hint = format!("At least {} characters.", admin.visit.web.passwords.min_length());
            vec![
                form.new_password_field("new", "New password").hint(hint),
                form.new_password_field("repeat", "Repeat the new password"),
            ]
        }
        Action::Rename => vec![form.word_field("login", "New login")],
        Action::SetEmail => {
            vec![
                form.field("email", "Mail address", r#"type="email" autocomplete="off""#)
                    .hint("Leave it empty to clear it."),
            ]
        }
        Action::Level => vec![form.choice_field("level", "Level", LEVELS)],
        Action::Link => {
            vec![form.word_field("uid", "Tinode uid").hint("Such as usrLELEQHDWbgY, with or without “usr”.")]
        }
        Action::Connect => vec![provider, form.word_field("subject", "Subject").hint("The “sub” of its ID tokens.")],
        Action::Disconnect => vec![provider],
        Action::RemoveAddress => vec![form.choice_field("address", "Address", &addresses)],
        _ => Vec::new(),
    };
    let frame = admin.frame().await?;
    let signs_out = match action {
        Action::Password => SignsOut::IfTicked,
        Action::Suspend | Action::Delete if frame.logouts_delete_devices => SignsOut::OfMatrix,
        Action::SignOut | Action::EnrolTotp | Action::RemoveTotp | Action::HandOver
            if frame.sign_outs_delete_devices =>
        {
            SignsOut::OfMatrix
        }
        _ => SignsOut::No,
    };
    let question = Question {
        frame,
        form,
        back: (account.login.as_str(), state::url(account)),
        title: action.words().title,
        text: &format!("This is for {}. {}", account.login, action.words().text),
        fields,
        is_drastic: action.is_drastic(),
        signs_out,
    };
    Ok(question.show())
}

pub(super) async fn form(admin: Admin, path: Path) -> Outcome {
    let (account, action) = open(&admin, &path).await?;
    let form = Form::default().with("login", account.login.as_str()).with("level", account.level.as_str());
    let form = form.with("expires", &account.expires_at.map(day).unwrap_or_default());
    ask(&admin, &account, action, &form.with("email", account.email.as_deref().unwrap_or_default())).await
}

pub(super) async fn make(admin: Admin, path: Path, mut form: Form) -> Outcome {
    let (account, action) = open(&admin, &path).await?;
    let frame = admin.frame().await?;
    let back = format!("{}?done={}", state::url(&account), action.words().name);
    match Box::pin(apply(&admin.visit, &account, action, &mut form)).await {
        Ok(None) => {}
        Ok(Some(Done::Changed(_))) if action == Action::Password && form.keeps_sessions() => {
            return Ok(redirect(&format!("{}?done=password-only", state::url(&account))));
        }
        Ok(Some(Done::Changed(changed))) => {
            if action.cause().is_some() {
                admin.visit.await_sign_out(&changed).await;
            }
            return Ok(redirect(&back));
        }
        Ok(Some(Done::Invited(invitation))) => return Ok(show(&invite::link_page(frame, *invitation))),
        Ok(Some(Done::Deleted)) => return Ok(redirect("/admin/accounts?done=delete")),
        Ok(Some(Done::Secret { text, qr_code, secret })) => {
            let title = format!("{} of {}", secret.0, account.login);
            return Ok(show(&SecretPage { frame, title, text, qr_code, secrets: vec![secret], back }));
        }
        Err(error) => {
            let problem = match error {
                // The words for people who sign in would speak of the admin's own account.
                AccountError::Refused(refusal) => Problem::forbidden(sentence(&refusal)),
                error => error.into(),
            };
            match field_at_fault(action) {
                Some(field) => form.refuse(field, problem),
                None => form.refuse_all(problem),
            }
        }
    }
    ask(&admin, &account, action, &form).await
}

fn field_at_fault(action: Action) -> Option<&'static str> {
    Some(match action {
        Action::Password => "new",
        Action::Rename => "login",
        Action::SetEmail => "email",
        Action::Level => "level",
        Action::Link => "uid",
        Action::Connect => "subject",
        _ => return None,
    })
}

enum Done {
    Changed(Box<Account>),
    Deleted,
    Invited(Box<Invitation>),
    Secret { text: &'static str, qr_code: Option<QrCode>, secret: (&'static str, String) },
}

/// `None` if the form says what is wrong with it.
async fn apply(
    visit: &Visit,
    account: &Account,
    action: Action,
    form: &mut Form,
) -> Result<Option<Done>, AccountError> {
    let (identity, source, key) = (&visit.identity, &visit.source, &AccountKey::Id(account.id));
    let (accounts, by_operator) = (&identity.accounts, Update { by_operator: true, ..Update::default() });
    match action {
        Action::Suspend | Action::Resume => accounts.set_suspended(source, key, action == Action::Suspend).await,
        Action::Unlock => identity.throttle.unlock(source, key).await,
        Action::Password => {
            let Some(password) = form.new_password() else { return Ok(None) };
            let update = Update { password: Some(password), keep: form.devices_to_keep(), ..by_operator };
            visit.web.sessions.outlast(account.id, accounts.update(source, key, update)).await
        }
        Action::SignOut => match visit.user().await? {
            // An admin who signs themselves out stays on this page, to see where it has worked.
            Some(WebUser::Person(own)) if own.account.id == account.id => {
                let Some(cookie) = form.take("", visit.web.sessions.end_others(source, own).await) else {
                    return Ok(None);
                };
                visit.carry_on(&cookie);
                Ok(account.clone())
            }
            _ => accounts.sign_out(source, key).await,
        },
        Action::SetEmail => {
            identity.addresses.set_email(source, key, Some(form.get("email").trim()).filter(|it| !it.is_empty())).await
        }
        Action::Rename => {
            let login = Some(Rename { typed: form.get("login").trim().to_owned(), rule: NamingRule::OPERATOR });
            accounts.update(source, key, Update { login, ..by_operator }).await
        }
        Action::Level => {
            let level = form.get("level").parse::<Level>().map_err(|rule| Problem::invalid(sentence(&rule)));
            let Some(level) = form.take("level", level) else { return Ok(None) };
            accounts.set_level(source, key, level).await
        }
        Action::Link => {
            let uid = Uid::from_typed(form.get("uid").trim());
            let Some(uid) = form.take("uid", uid.map_err(|rule| Problem::invalid(sentence(&rule)))) else {
                return Ok(None);
            };
            visit.shared.link(source, key, uid).await
        }
        Action::Unlink => accounts.unlink(source, key).await,
        Action::Connect | Action::Disconnect => {
            let subject = (action == Action::Connect).then(|| form.get("subject").trim());
            identity.oidc.connect_subject(source, key, form.get("provider"), subject).await
        }
        Action::RemoveAddress => {
            let Some(verified) = account.addresses.iter().find(|it| it.address.value() == form.get("address")) else {
                form.refuse("address", Problem::invalid("The account does not have that address."));
                return Ok(None);
            };
            identity.addresses.withdraw_address(source, key, &verified.address).await
        }
        Action::HandOver => visit.sync().ok_or(PolicyError::Profile("sync is off"))?.hand_over(source, key).await,
        Action::Expire => {
            let Some(end) = invite::last_day(form) else { return Ok(None) };
            accounts.set_expiry(source, key, end).await
        }
        Action::Invite | Action::JoinGroup | Action::LeaveGroup => {
            return Ok(apply_to_guest(visit, account, action, form).await);
        }
        Action::AddAdmin => visit.web.admins.add(source, key).await,
        Action::RemoveAdmin => visit.web.admins.remove(source, key).await,
        Action::AddHelpDesk => visit.web.help_desk.add(source, key).await,
        Action::RemoveHelpDesk => visit.web.help_desk.remove(source, key).await,
        Action::RemoveTotp => accounts.remove_totp(source, key).await,
        Action::EnrolTotp => {
            let (account, seed) = accounts.enrol_totp(source, key).await?;
            return Ok(Some(Done::Secret {
                text: "Have them scan this with an authenticator app, or type the key.",
                qr_code: QrCode::of(&Totp::uri(&account.login, seed.expose_secret())).ok(),
                secret: ("The key", seed.expose_secret().to_owned()),
            }));
        }
        Action::LoginToken => {
            let issued = identity.sign_ins.issue_operator_token(source, key).await?;
            let secret = ("The login token", issued.secret.expose().to_owned());
            return Ok(Some(Done::Secret { text: action.words().text, qr_code: None, secret }));
        }
        Action::Delete => return accounts.delete(source, key).await.map(|()| Some(Done::Deleted)),
    }
    .map(|changed| Some(Done::Changed(Box::new(changed))))
}

async fn apply_to_guest(visit: &Visit, account: &Account, action: Action, form: &mut Form) -> Option<Done> {
    let (groups, source, key) = (&visit.identity.groups, &visit.source, &AccountKey::Id(account.id));
    if action == Action::Invite {
        if !Invitations::suit(account) {
            form.refuse_all(Problem::forbidden("Only an account that has no password yet can be invited."));
            return None;
        }
        let guest = Guest { login: account.login.to_string(), ..Guest::default() };
        let invitation = visit.web.invitations.invite(source, &guest, &visit.settings.base_url).await;
        return invitation.map(|it| Done::Invited(Box::new(it))).map_err(|error| form.refuse_all(error)).ok();
    }
    let name = form.take("group", GroupName::parse(form.get("group")))?;
    let changed = match action {
        Action::JoinGroup => groups.add(source, &name, key).await,
        _ => groups.remove(source, &name, key).await,
    };
    form.take("group", changed).map(|account| Done::Changed(Box::new(account)))
}
