//! Inviting a guest, who chooses their own password.

use chatauth_identity::GroupError;
use chatauth_identity::model::{GroupName, NamingRule};
use chatauth_identity::time::Timestamp;
use chatauth_identity::web::{Guest, INVITATION_DAYS, Invitation, Mailed};

use super::{new, state};
use crate::admin::question::{Question, SignsOut};
use crate::admin::secret::SecretPage;
use crate::admin::tabs::ACCOUNTS;
use crate::frame::{Admin, Field, Form, Frame, Outcome, Problem, show};

pub(super) fn last_day_field(form: &Form) -> Field<'_> {
    form.field("expires", "Last day (optional)", r#"type="date""#)
        .hint("The account is shut out when this day ends, in UTC. Leave it empty for no end.")
}

/// The outer `None` if the form says what is wrong with it.
#[expect(clippy::option_option, reason = "a form's value is absent if it is refused")]
pub(super) fn last_day(form: &mut Form) -> Option<Option<Timestamp>> {
    let typed = Some(form.get("expires").trim()).filter(|typed| !typed.is_empty());
    form.take("expires", typed.map_or(Ok(None), Timestamp::parse_end))
}

async fn page(admin: &Admin, form: &Form) -> Outcome {
    let identity = &admin.visit.identity;
    identity.admission.check_local_accounts()?;
    let [login, name, email] = new::person_fields(form);
    let mut fields = vec![login, name, email, last_day_field(form)];
    if let Some(first) = identity.groups.names().await?.first() {
        let field =
            form.field("groups", "Groups (optional)", r#"type="text" autocomplete="off" autocapitalize="none""#);
        fields.push(field.hint(format!("chatauth’s own groups, such as “{first}”, with commas between them.")));
    }
    let question = Question {
        frame: admin.frame().await?,
        form,
        back: ("Accounts", ACCOUNTS.to_owned()),
        title: "Invite a guest",
        text: "They get a link with which they choose their own password.",
        fields,
        is_drastic: false,
        signs_out: SignsOut::No,
    };
    Ok(question.show())
}

pub(super) async fn form(admin: Admin) -> Outcome {
    admin.visit.require_recent_sign_in().await?;
    page(&admin, &Form::default().focusing("login")).await
}

pub(super) async fn create(admin: Admin, mut form: Form) -> Outcome {
    let (visit, frame) = (&admin.visit, admin.frame().await?);
    visit.require_recent_sign_in().await?;
    let login = form.get("login").trim().to_owned();
    form.take("login", NamingRule::OPERATOR.apply(&login));
    let [name, email] = new::profile(&mut form);
    let expires_at = last_day(&mut form).flatten();
    if expires_at.is_some_and(|end| end <= frame.now) {
        form.refuse("expires", Problem::invalid("That day has passed."));
    }
    if let Some(groups) = form.take("groups", GroupName::parse_list(form.get("groups"))).filter(|_| form.is_good()) {
        let guest = Guest { login, name, email, expires_at, groups };
        match Box::pin(visit.web.invitations.invite(&visit.source, &guest, &visit.settings.base_url)).await {
            Ok(invitation) => return Ok(show(&link_page(frame, invitation))),
            Err(missing @ GroupError::Missing(_)) => form.refuse("groups", missing),
            Err(error) => form.refuse("login", error),
        }
    }
    page(&admin, &form).await
}

pub(super) fn link_page(frame: Frame, Invitation { account, link, mailed }: Invitation) -> SecretPage {
    const _: () = assert!(INVITATION_DAYS == 7, "the texts below name the days");
    let text = match mailed {
        Mailed::Sent => "The link was mailed to them. It works once, within 7 days, for whoever has it.",
        Mailed::Skipped => {
            "No mail was sent, so give them this link. It works once, within 7 days, for whoever has it."
        }
        Mailed::Failed(cause) => {
            tracing::warn!(cause = cause.to_string(), "an invitation could not be mailed");
            "The mail could not be sent, so give them this link. It works once, within 7 days, for whoever has it."
        }
    };
    let (title, back) = (format!("The invitation of {}", account.login), state::url(&account));
    SecretPage { frame, title, text, qr_code: None, secrets: vec![("The link", link.into())], back }
}
