//! A page that shows secrets once, in answer to the form that made them.

use askama::Template;

use crate::frame::{Frame, QrCode};

/// Get the frame before making the secrets, so that no outage can come between making and showing them.
#[derive(Template)]
#[template(path = "admin/secret.html")]
pub(super) struct SecretPage {
    pub frame: Frame,
    pub title: String,
    pub text: &'static str,
    pub qr_code: Option<QrCode>,
    /// Each with its label.
    pub secrets: Vec<(&'static str, String)>,
    pub back: String,
}
