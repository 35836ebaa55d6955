//! A page that says what a change will do, and asks for what it needs.

use actix_web::HttpResponse;
use askama::Template;

use crate::frame::{Field, Form, Frame, show_form};

/// Its form is posted to its own URL.
#[derive(Template)]
#[template(path = "admin/question.html")]
pub(super) struct Question<'a> {
    pub frame: Frame,
    pub form: &'a Form,
    /// The page that it was reached from: its title and its URL.
    pub back: (&'a str, String),
    /// Also the label of the button.
    pub title: &'a str,
    pub text: &'a str,
    pub fields: Vec<Field<'a>>,
    pub is_drastic: bool,
    pub signs_out: SignsOut,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SignsOut {
    No,
    /// The page has a ticked box for it.
    IfTicked,
    /// The change signs out of Matrix, which the page must warn of.
    OfMatrix,
}

impl Question<'_> {
    pub fn show(&self) -> HttpResponse {
        show_form(self.form, self)
    }
}
