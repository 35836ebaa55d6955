//! A page for each stage, for clients that cannot ask for it themselves.

use actix_web::http::{StatusCode, header};
use actix_web::web::{Data, Payload};
use actix_web::{HttpRequest, HttpResponse};
use chatauth_identity::model::{Address, Medium, UserId};
use chatauth_identity::outgoing::Verification;
use chatauth_identity::passwords::Password;
use chatauth_identity::{
    Answer, ChallengeError, ClientError, ClientSecret, CodeRequest, LoginError, Prompt, Refusal, Stage, StageFailure,
};
use url::form_urlencoded::Serializer;

use super::browser::Visit;
use super::failure::Failure;
use super::interactive;
use super::paths::OWN_PREFIX;
use crate::Shared;
use crate::pages::{Captcha, Field, Form, Input, Page};

/// The message says nothing secret, so any opener may have it.
const AUTH_DONE: &str = "if (window.onAuthDone) window.onAuthDone(); \
    else if (window.opener && window.opener.postMessage) window.opener.postMessage('authDone', '*');";

pub async fn serve(request: HttpRequest, payload: Payload, shared: Data<Shared>) -> HttpResponse {
    Visit::serve(request, payload, async |visit| {
        let stage = interactive::stage_named(visit.request.match_info().query("stage"));
        let stage = stage.ok_or_else(|| Failure::not_found("This server has no such step"))?;
        let session = visit.query("session").ok_or_else(|| Failure::invalid("The link is incomplete"))?;
        Fallback { visit, shared: &shared, stage, session }.respond().await
    })
    .await
}

struct Fallback<'a> {
    visit: Visit,
    shared: &'a Shared,
    stage: Stage,
    session: String,
}

impl Fallback<'_> {
    async fn respond(&self) -> Result<HttpResponse, Failure> {
        if let (Stage::Provider, Some(provider)) = (self.stage, self.visit.query("provider")) {
            let back = format!("{OWN_PREFIX}/auth/m.login.sso/fallback/web{}", self.url(None));
            let begun = self.shared.identity.interactive.begin_provider_stage(
                &self.visit.source,
                &self.session,
                &provider,
                back,
            );
            let url = begun.await.map_err(refusal)?;
            return Ok(HttpResponse::SeeOther()
                .insert_header((header::LOCATION, url.as_str()))
                .insert_header((header::REFERRER_POLICY, "no-referrer"))
                .finish());
        }
        let mut prompt = self.prompt(None).await?;
        let mut sent = self.visit.posted("sid").map(str::to_owned);
        let mut complaint = None;
        if self.visit.form.is_some() && !prompt.is_completed {
            match self.submit(&prompt, &mut sent).await {
                Ok(next) => prompt = next,
                Err(failure) => complaint = Some(failure.explain()),
            }
        }
        if prompt.is_completed {
            let page = Page::message("Done", "You can close this page and go back to your chat client.");
            return Ok(Page { script: Some(AUTH_DONE), ..page }.respond(StatusCode::OK));
        }
        let (status, error) =
            complaint.or(prompt.failure.take().map(|failure| (StatusCode::FORBIDDEN, explain(failure)))).unzip();
        let page = Page { error: error.map(|error| format!("{error}.")), ..self.page(&prompt, sent) };
        Ok(page.respond(status.unwrap_or(StatusCode::OK)))
    }

    async fn prompt(&self, answer: Option<Answer>) -> Result<Prompt, Failure> {
        self.shared
            .identity
            .interactive
            .prompt(&self.visit.source, &self.session, self.stage, answer)
            .await
            .map_err(refusal)
    }

    /// An address stage takes two posts. The first sends a code, and sets `sent` to its session.
    async fn submit(&self, prompt: &Prompt, sent: &mut Option<String>) -> Result<Prompt, Failure> {
        let posted = |name| self.visit.posted(name).unwrap_or_default();
        let answer = match (self.stage, sent.clone()) {
            (Stage::Password, _) => Some(Answer::Password(
                None,
                Password::new(&match posted("code").trim() {
                    "" => posted("password").to_owned(),
                    code => format!("{}:{code}", posted("password")),
                }),
            )),
            (Stage::Captcha, _) => Some(Answer::Captcha(posted("g-recaptcha-response").to_owned())),
            (Stage::Dummy, _) => Some(Answer::Dummy),
            (Stage::Provider, _) => None,
            (Stage::Address(medium), None) => {
                *sent = Some(self.send_code(prompt, medium, posted("address")).await?);
                None
            }
            (Stage::Address(medium), Some(sid)) => {
                Some(Answer::Address(medium, self.confirm_code(sid, posted("code")).await?))
            }
        };
        self.prompt(answer).await
    }

    async fn send_code(&self, prompt: &Prompt, medium: Medium, typed: &str) -> Result<String, Failure> {
        let address = Address::parse(medium, typed).ok_or_else(|| match medium {
            Medium::Email => Failure::invalid("That is not a mail address"),
            Medium::Phone => Failure::invalid("Write the number with + and its country code"),
        })?;
        let identity = &self.shared.identity;
        let request = CodeRequest {
            address: &address,
            purpose: prompt.operation.code_purpose(),
            client_secret: ClientSecret::parse(&self.session).ok_or(ClientError::UnknownSession)?,
            attempt: identity.now().millis().cast_signed(),
            link: None,
        };
        Ok(identity.addresses.begin_verification(&self.visit.source, request).await?.to_string())
    }

    async fn confirm_code(&self, sid: String, code: &str) -> Result<Verification, Failure> {
        let wrong = || Failure::forbidden("The code is wrong or has expired");
        let session = sid.parse().map_err(|_| wrong())?;
        match self.shared.identity.codes.confirm_code(&self.visit.source, session, &self.session, code).await {
            Ok(_) => {
                Ok(Verification { session: sid, client_secret: self.session.clone(), server: None, server_token: None })
            }
            Err(ClientError::WrongCode | ClientError::ExpiredCode | ClientError::UnknownSession) => Err(wrong()),
            Err(error) => Err(error.into()),
        }
    }

    fn page(&self, prompt: &Prompt, sent: Option<String>) -> Page {
        let (identity, server_name) = (&self.shared.identity, &self.shared.settings.public.server_name);
        let account = prompt.account.as_ref();
        let field = |name, label, input| Field { name, label, input };
        let form = |fields, submit| Some(Form { fields, submit, ..Form::default() });
        let mut page = Page::message(
            "Confirm that it is you",
            format!("This lets your chat client {}. Go on only if you asked for that.", prompt.operation.describe()),
        );
        page.facts.push(match account {
            Some(account) => ("Account", UserId::of(&account.login, server_name).to_string()),
            None => ("Server", server_name.clone()),
        });
        match (self.stage, sent) {
            (Stage::Password, _) => {
                let code = account.filter(|account| account.has_second_factor());
                let code = code.map(|_| field("code", "Code from your authenticator", Input::Code));
                page.form = form(
                    [field("password", "Current password", Input::Password)].into_iter().chain(code).collect(),
                    "Confirm",
                );
            }
            (Stage::Captcha, _) => {
                "Show that you are a person".clone_into(&mut page.title);
                page.form = form(Vec::new(), "Continue");
                page.captcha = identity.interactive.captcha().map(|settings| Captcha {
                    site_key: settings.site_key.clone(),
                    script_url: settings.script_url().to_owned(),
                });
            }
            (Stage::Provider, _) => {
                let providers: Vec<_> = match account {
                    Some(account) => identity.interactive.providers_of(account).collect(),
                    None => identity.interactive.sign_up_providers().collect(),
                };
                let names = providers.into_iter().map(|one| &one.settings.name);
                page.links = names.map(|name| (format!("Continue with {name}"), self.url(Some(name)))).collect();
            }
            (Stage::Address(medium), None) => {
                let (title, label, input) = match medium {
                    Medium::Email => ("Confirm your mail address", "Mail address", Input::Email),
                    Medium::Phone => {
                        ("Confirm your phone number", "Phone number, with + and country code", Input::Phone)
                    }
                };
                title.clone_into(&mut page.title);
                page.form = form(vec![field("address", label, input)], "Send a code");
            }
            (Stage::Address(_), Some(sid)) => {
                "Enter the code that we sent".clone_into(&mut page.title);
                page.form = form(vec![field("code", "Code", Input::Code)], "Confirm")
                    .map(|form| Form { hidden: vec![("sid", sid)], ..form });
                page.links.push(("Send another code".to_owned(), self.url(None)));
            }
            (Stage::Dummy, _) => {
                "Go on?".clone_into(&mut page.title);
                page.form = form(Vec::new(), "Continue");
            }
        }
        page
    }

    /// This page again, as a relative URL.
    fn url(&self, provider: Option<&str>) -> String {
        let pairs = [("session", self.session.as_str())].into_iter().chain(provider.map(|name| ("provider", name)));
        format!("?{}", Serializer::new(String::new()).extend_pairs(pairs).finish())
    }
}

fn refusal(error: ChallengeError) -> Failure {
    match error {
        ChallengeError::OtherRequest => Failure::invalid("Your request does not need this step"),
        ChallengeError::Client(ClientError::UnknownSession) => {
            Failure::invalid("This request is finished or has expired")
        }
        other => interactive::without_challenge(other),
    }
}

/// The page has no field for the user, and one of its own for the code.
fn explain(failure: StageFailure) -> String {
    match failure {
        StageFailure::Login(LoginError::SecondFactorNeeded) => "The code is missing".to_owned(),
        StageFailure::Login(error) if error.refusal() == Refusal::Failed => "That was not right; try again".to_owned(),
        other => interactive::explain(other).1,
    }
}
