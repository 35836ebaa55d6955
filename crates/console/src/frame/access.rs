//! Who may open a page. A handler says so by the type of its argument.

use actix_web::body::BoxBody;
use actix_web::dev::{Payload, ServiceRequest, ServiceResponse};
use actix_web::http::StatusCode;
use actix_web::middleware::Next;
use actix_web::{Error, FromRequest, HttpRequest};
use chatauth_identity::web::{LINK_USER, WebSession, WebUser};
use futures_util::future::LocalBoxFuture;

use super::problem::{Outcome, Problem};
use super::visit::Visit;
use crate::paths;

/// Someone who has signed in, and has the second factor that the settings may require.
pub(crate) struct Person {
    pub visit: Visit,
    pub session: WebSession,
}

/// Someone who has signed in, and may still have to enrol.
pub(crate) struct Enrolling(pub Person);

/// An admin with a second factor, or someone who came in by a link from the command line.
pub(crate) struct Admin {
    /// Its `source` names the admin for the audit trail.
    pub visit: Visit,
}

impl Visit {
    async fn signed_in(&self) -> Outcome<&WebUser> {
        self.user().await?.ok_or_else(|| Problem::detour(self.here().through(paths::LOGIN)))
    }

    /// Call this before a sensitive change, and before showing its form.
    pub async fn require_recent_sign_in(&self) -> Outcome<()> {
        match self.signed_in().await? {
            WebUser::Person(session) if !session.is_recent => Err(Problem::detour(self.here().through(paths::CONFIRM))),
            WebUser::Operator { is_recent: false } => {
                let text = "You came in by a link some time ago. Run “chatauth console link” again.";
                Err(Problem::new(StatusCode::FORBIDDEN, "This needs a new link", text)
                    .leading_to("Go back", paths::ADMIN))
            }
            WebUser::Person(_) | WebUser::Operator { .. } => Ok(()),
        }
    }
}

impl Enrolling {
    async fn of(visit: Visit) -> Outcome<Self> {
        let WebUser::Person(session) = visit.signed_in().await?.clone() else {
            return Err(Problem::detour(paths::ADMIN));
        };
        Ok(Self(Person { visit, session: *session }))
    }
}

impl Person {
    pub async fn of(visit: Visit) -> Outcome<Self> {
        let Enrolling(person) = Enrolling::of(visit).await?;
        if person.session.must_enrol {
            Err(Problem::detour(person.visit.here().through(paths::ENROL)))
        } else {
            Ok(person)
        }
    }
}

impl Admin {
    async fn of(mut visit: Visit) -> Outcome<Self> {
        let name = match visit.signed_in().await? {
            WebUser::Operator { .. } => LINK_USER,
            WebUser::Person(_) if !visit.is_admin().await? => {
                return Err(Problem::forbidden("These pages are for admins."));
            }
            WebUser::Person(session) if !session.account.has_second_factor() => {
                let text =
                    "The admin pages open once your account has one. It takes a minute, and an authenticator app.";
                let problem = Problem::new(StatusCode::FORBIDDEN, "Admins need a second factor", text);
                return Err(problem.leading_to("Set up a second factor", visit.here().through(paths::ENROL)));
            }
            WebUser::Person(session) => session.account.login.as_str(),
        };
        visit.source.caller = Some(name.into());
        Ok(Self { visit })
    }
}

macro_rules! from_visit {
    ($($user:ty),*) => {$(
        impl FromRequest for $user {
            type Error = Problem;
            type Future = LocalBoxFuture<'static, Outcome<Self>>;

            fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
                let visit = Visit::of(request);
                Box::pin(async { Self::of(visit?).await })
            }
        }
    )*};
}

from_visit!(Enrolling, Person, Admin);

/// Guards a whole scope, so that a handler cannot forget to.
pub(crate) async fn only_admins(
    visit: Visit,
    request: ServiceRequest,
    next: Next<BoxBody>,
) -> Result<ServiceResponse, Error> {
    match Admin::of(visit).await {
        Ok(_) => next.call(request).await,
        Err(problem) => Ok(request.error_response(problem)),
    }
}
