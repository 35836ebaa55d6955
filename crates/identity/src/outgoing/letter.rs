//! A mail's content: its text, under the company's name and logo.

use askama::Template;
use lettre::Message;
use lettre::message::header::ContentType;
use lettre::message::{Attachment, Mailbox, MultiPart, SinglePart};

use crate::Unavailable;
use crate::company::{Company, pieces};

#[derive(Template)]
#[template(
    ext = "html",
    source = r#"<!doctype html>
<html lang="en"><body style="font-family: sans-serif">
<p><img src="cid:logo" alt="{{ name }}" height="40"></p>
{% for line in text.lines() %}
{%- for piece in self::pieces(line) %}
{%- if let Some(link) = piece.link %}<a href="{{ link }}">{{ piece.text }}</a>{% else %}{{ piece.text }}{% endif %}
{%- endfor %}<br>
{% endfor %}</body></html>"#
)]
struct WithLogo<'a> {
    name: &'a str,
    text: &'a str,
}

pub(super) fn compose(
    company: &Company,
    from: &Mailbox,
    to: &str,
    subject: &str,
    text: &str,
) -> Result<Message, Unavailable> {
    let help = company.help_desk.iter().map(|contact| format!("Help: {contact}"));
    let signature: Vec<String> = company.name.iter().cloned().chain(help).collect();
    let text = if signature.is_empty() { text.to_owned() } else { format!("{text}\n{}\n", signature.join("\n")) };
    let message = Message::builder()
        .from(Mailbox::new(from.name.clone().or_else(|| company.name.clone()), from.email.clone()))
        .to(Mailbox::new(None, to.parse().map_err(Unavailable::new)?))
        .message_id(Some(format!("<{}@{}>", uuid::Uuid::new_v4(), from.email.domain())))
        .subject(company.name.as_ref().map_or_else(|| subject.to_owned(), |name| format!("{name}: {subject}")));
    let Some(logo) = &company.logo else {
        return message.header(ContentType::TEXT_PLAIN).body(text).map_err(Unavailable::new);
    };
    let html = WithLogo { name: company.name.as_deref().unwrap_or_default(), text: &text }.render();
    let media_type = ContentType::parse(logo.media_type).map_err(Unavailable::new)?;
    let shown = MultiPart::related()
        .singlepart(SinglePart::html(html.map_err(Unavailable::new)?))
        .singlepart(Attachment::new_inline("logo".to_owned()).body(logo.bytes.clone(), media_type));
    let both = MultiPart::alternative().singlepart(SinglePart::plain(text)).multipart(shown);
    message.multipart(both).map_err(Unavailable::new)
}
