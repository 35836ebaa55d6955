//! What was typed into a form, and what is wrong with it.

use std::future::{Ready, ready};

use actix_web::dev::Payload;
use actix_web::http::StatusCode;
use actix_web::{FromRequest, HttpMessage, HttpRequest};
use chatauth_identity::passwords::Password;
use chatauth_identity::{ClientError, KeepDevices, LoginError};
use url::form_urlencoded;

use super::field::{Choice, Field};
use super::problem::{Outcome, Problem};
use super::visit::Visit;

/// Far more than any of our forms has.
const MOST_FIELDS: usize = 200;
/// With a few slips of the finger.
const LONGEST_APP_CODE: usize = 8;

/// In a handler of a POST, it has passed the check for forgery.
#[derive(Default)]
pub(crate) struct Form {
    values: Vec<(String, String)>,
    /// With the field at fault, if one is.
    problems: Vec<(Option<&'static str>, Problem)>,
    focus: &'static str,
}

impl Form {
    pub(super) fn parse(body: &[u8]) -> Self {
        Self {
            values: form_urlencoded::parse(body)
                .take(MOST_FIELDS)
                .map(|(name, value)| (name.into(), value.into()))
                .collect(),
            ..Self::default()
        }
    }

    /// A form that was sent by GET.
    pub fn of_query(visit: &Visit, names: &[&str]) -> Self {
        names.iter().fold(Self::default(), |form, name| form.with(name, visit.query(name).trim()))
    }

    /// Fills a field in.
    pub fn with(mut self, name: &str, value: &str) -> Self {
        self.values.insert(0, (name.to_owned(), value.to_owned()));
        self
    }

    /// Puts the cursor into a field, unless another has an error. Only for a page that is nothing but this form.
    pub fn focusing(self, focus: &'static str) -> Self {
        Self { focus, ..self }
    }

    /// Empty if the field is missing.
    pub fn get(&self, name: &str) -> &str {
        self.values.iter().find(|(key, _)| key == name).map_or("", |(_, value)| value)
    }

    pub fn password(&self, name: &str) -> Password {
        Password::new(self.get(name))
    }

    /// The password in `new`, if `repeat` has the same.
    pub fn new_password(&mut self) -> Option<Password> {
        if self.get("new") != self.get("repeat") {
            self.refuse("repeat", Problem::invalid("The two passwords differ."));
        } else if !self.get("new").is_empty() && self.get("new") == self.get("password") {
            self.refuse("new", Problem::invalid("That is your current password. Choose another."));
        }
        self.is_good().then(|| self.password("new"))
    }

    /// Whether the box of `sign_out_box.html` was shown and unticked. A browser sends nothing for such a box.
    pub fn keeps_sessions(&self) -> bool {
        !self.get("has_box").is_empty() && self.get("sign_out").is_empty()
    }

    pub fn devices_to_keep(&self) -> KeepDevices {
        if self.keeps_sessions() { KeepDevices::All } else { KeepDevices::None }
    }

    /// What to say of a refused sign-in. The advice for a wrong code depends on which kind was typed.
    pub fn problem_with(&self, error: ClientError) -> Problem {
        let is_recovery_code = self.get("code").chars().filter(char::is_ascii_alphanumeric).count() > LONGEST_APP_CODE;
        if error == ClientError::Login(LoginError::WrongCode) && is_recovery_code {
            return Problem::invalid("That recovery code is wrong, or was used before. Try another one.");
        }
        error.into()
    }

    /// Refuses an empty field.
    pub fn require(&mut self, name: &'static str, complaint: &str) {
        if self.get(name).is_empty() {
            self.refuse(name, Problem::invalid(complaint));
        }
    }

    /// The value, or else `None`, with the problem put beside this field.
    pub fn take<T>(&mut self, name: &'static str, outcome: Result<T, impl Into<Problem>>) -> Option<T> {
        outcome.map_err(|problem| self.refuse(name, problem)).ok()
    }

    /// Shows the problem beside this field if what was typed is at fault, and otherwise above the form.
    pub fn refuse(&mut self, name: &'static str, problem: impl Into<Problem>) {
        let problem = problem.into();
        self.problems.push(((problem.0.status == StatusCode::UNPROCESSABLE_ENTITY).then_some(name), problem));
    }

    /// Shows the problem above the form.
    pub fn refuse_all(&mut self, problem: impl Into<Problem>) {
        self.problems.push((None, problem.into()));
    }

    pub fn is_good(&self) -> bool {
        self.problems.is_empty()
    }

    pub(super) fn status(&self) -> StatusCode {
        self.problems.first().map_or(StatusCode::OK, |(_, problem)| problem.0.status)
    }

    /// The problem that no field is at fault for.
    pub fn alert(&self) -> Option<&str> {
        self.problem_of(None)
    }

    fn problem_of(&self, name: Option<&str>) -> Option<&str> {
        self.problems.iter().find(|(field, _)| *field == name).map(|(_, problem)| problem.0.text.as_str())
    }

    /// An input that keeps what was typed. `attributes` is HTML, such as `type="email" required`.
    pub fn field<'a>(&'a self, name: &'a str, label: &'a str, attributes: &'static str) -> Field<'a> {
        let has_focus = name == self.problems.iter().find_map(|(field, _)| *field).unwrap_or(self.focus);
        Field {
            name,
            label,
            attributes,
            value: self.get(name),
            error: self.problem_of(Some(name)),
            hint: String::new(),
            has_focus,
            choices: Vec::new(),
        }
    }

    /// For a name or an id, which no browser should complete or correct.
    pub fn word_field<'a>(&'a self, name: &'a str, label: &'a str) -> Field<'a> {
        self.field(name, label, r#"type="text" autocomplete="off" autocapitalize="none" spellcheck="false" required"#)
    }

    pub fn choice_field<'a>(&'a self, name: &'a str, label: &'a str, choices: &[Choice<'a>]) -> Field<'a> {
        Field { choices: choices.to_vec(), ..self.field(name, label, "") }
    }

    pub fn login_field<'a>(&'a self, label: &'a str) -> Field<'a> {
        self.field(
            "login",
            label,
            r#"type="text" autocomplete="username" autocapitalize="none" spellcheck="false" required"#,
        )
    }

    pub fn password_field<'a>(&'a self, name: &'a str, label: &'a str) -> Field<'a> {
        self.secret_field(name, label, r#"type="password" autocomplete="current-password" required"#)
    }

    pub fn new_password_field<'a>(&'a self, name: &'a str, label: &'a str) -> Field<'a> {
        self.secret_field(name, label, r#"type="password" autocomplete="new-password" required"#)
    }

    /// It takes letters too, for a recovery code.
    pub fn code_field(&self) -> Field<'_> {
        let attributes = r#"type="text" class="code" autocomplete="one-time-code" autocapitalize="none" spellcheck="false" required"#;
        self.secret_field("code", "Code", attributes)
    }

    /// No page ever holds a secret that was typed.
    fn secret_field<'a>(&'a self, name: &'a str, label: &'a str, attributes: &'static str) -> Field<'a> {
        Field { value: "", ..self.field(name, label, attributes) }
    }
}

impl FromRequest for Form {
    type Error = Problem;
    type Future = Ready<Outcome<Self>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        ready(request.extensions_mut().remove().ok_or_else(Problem::not_found))
    }
}
