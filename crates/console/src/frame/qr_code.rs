//! A QR code as the outline of an SVG.

use std::fmt::Write;

use askama::Template;
use askama::filters::HtmlSafe;
use chatauth_identity::Unavailable;
use qrcode::Color;

/// The light border that scanners need, in modules.
const MARGIN: usize = 4;

#[derive(Template)]
#[template(path = "qr_code.html")]
pub(crate) struct QrCode {
    size: usize,
    path: String,
}

impl HtmlSafe for QrCode {}

impl QrCode {
    pub fn of(text: &str) -> Result<Self, Unavailable> {
        let code = qrcode::QrCode::new(text)
            .map_err(|error| Unavailable::new(format_args!("cannot draw a QR code: {error:?}")))?;
        let (width, mut path) = (code.width(), String::new());
        for (place, _) in code.into_colors().into_iter().enumerate().filter(|(_, colour)| *colour == Color::Dark) {
            let _ = write!(path, "M{} {}h1v1h-1z", MARGIN + place % width, MARGIN + place / width);
        }
        Ok(Self { size: width + 2 * MARGIN, path })
    }
}
