//! The company's name, logo and help desk, which pages and mails show.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

const LARGEST_LOGO: usize = 256 << 10;
const LONGEST_TEXT: usize = 200;

#[derive(Debug, Clone, Default, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct CompanySettings {
    /// The name at the top of the console's pages, and in mails. Default: "chatauth" on pages, and none in mails.
    pub name: Option<String>,
    /// A PNG or JPEG file of at most 256 KiB, shown beside that name. Default: chatauth's icon on pages, and none in
    /// mails.
    pub logo_file: Option<PathBuf>,
    /// Whom people can ask for help, such as "help@example.org or 555 0100". Each page and mail ends with it. Default:
    /// none.
    pub help_desk: Option<String>,
}

#[derive(Default)]
pub struct Company {
    pub name: Option<String>,
    pub logo: Option<Logo>,
    pub help_desk: Option<String>,
}

pub struct Logo {
    pub media_type: &'static str,
    pub bytes: Vec<u8>,
}

/// A piece of a text, and where it leads if it is a URL or a mail address.
pub struct Piece<'a> {
    pub text: &'a str,
    pub link: Option<String>,
}

impl Company {
    /// An error names the key at fault by its path in the config file.
    pub fn load(settings: &CompanySettings) -> Result<Self, String> {
        let line = |key, text: &Option<String>| match text.as_deref().map(str::trim) {
            Some(text) if !(1..=LONGEST_TEXT).contains(&text.chars().count()) || text.contains(char::is_control) => {
                Err(format!("company.{key}: write one line of 1 to {LONGEST_TEXT} characters"))
            }
            text => Ok(text.map(str::to_owned)),
        };
        let logo = settings.logo_file.as_deref().map(Logo::read).transpose();
        Ok(Self {
            name: line("name", &settings.name)?,
            logo: logo.map_err(|cause| format!("company.logo_file: {cause}"))?,
            help_desk: line("help_desk", &settings.help_desk)?,
        })
    }
}

impl Logo {
    fn read(path: &Path) -> Result<Self, String> {
        let bytes = std::fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
        let media_type = match bytes[..] {
            _ if bytes.len() > LARGEST_LOGO => return Err(format!("{} is larger than 256 KiB", path.display())),
            [0x89, b'P', b'N', b'G', ..] => "image/png",
            [0xFF, 0xD8, 0xFF, ..] => "image/jpeg",
            _ => return Err(format!("{} is neither PNG nor JPEG, which mail programs need", path.display())),
        };
        Ok(Self { media_type, bytes })
    }
}

/// `text` in pieces, so that a template can link those that lead somewhere.
pub fn pieces(text: &str) -> impl Iterator<Item = Piece<'_>> {
    text.split_inclusive(char::is_whitespace).flat_map(|word| {
        let (text, rest) = word.split_at(word.trim_end().trim_end_matches(['.', ',', ';']).len());
        let link = if text.starts_with("https://") || text.starts_with("http://") {
            Some(text.to_owned())
        } else {
            (text.starts_with(char::is_alphanumeric) && crate::model::is_mail_address(text))
                .then(|| format!("mailto:{text}"))
        };
        [Piece { text, link }, Piece { text: rest, link: None }]
    })
}
