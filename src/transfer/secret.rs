//! Tells a hash from a password. A hash that is taken for a password lets in whoever has seen the file, and nobody
//! else, so anything that might be one is refused.

use base64::Engine as _;
use base64::alphabet::STANDARD;
use base64::engine::DecodePaddingMode;
use base64::engine::general_purpose::{GeneralPurpose, PAD};
use chatauth_identity::passwords::{BadHash, PasswordHash};
use data_encoding::HEXLOWER_PERMISSIVE;
use percent_encoding::percent_decode_str;

use super::cells;

const MOST_WRAPPINGS: usize = 4;
const BASE64: GeneralPurpose =
    GeneralPurpose::new(&STANDARD, PAD.with_decode_padding_mode(DecodePaddingMode::Indifferent));

/// How a hash that we cannot check begins, in lower case, and what to call it.
const UNCHECKABLE: &[(&[&str], &str)] = &[
    (&["{md5}", "{smd5}", "{ns-mta-md5}", "md5$"], "an MD5 hash"),
    (&["$1$", "$apr1$", "{apr1}", "{bsdmd5}"], "an MD5-crypt hash"),
    (&["$y$", "$gy$", "{gost_yescrypt}"], "a yescrypt hash"),
    (&["$7$", "$scrypt$", "scrypt$", "scrypt:", "{scrypt}"], "a scrypt hash"),
    (&["{sasl}", "{kerberos}", "{radius}", "{unix}", "{k5key}"], "a reference to another server"),
    (&["{totp"], "the seed of a one-time code"),
];

/// How other hashes begin, in lower case.
const PREFIXES: &[&str] = &[
    "$2$", "$2a$", "$2b$", "$2x$", "$2y$", "$5$", "$6$", "$argon2", "$pbkdf2", "pbkdf2_", "pbkdf2:", "sha1$",
    "sha256$", "sha512$", "bcrypt$", "bcrypt_", "argon2$", "crypt$", "{sha", "{ssha", "{crypt}", "{argon2", "{pbkdf2",
    "{bcrypt}", "{noop}", "{plain", "{clear", "{lanman}", "{nthash}", "{x- orcl", "*lk*",
];

/// The hash that `text` is, or that it wraps.
pub fn hash(text: &str) -> Option<PasswordHash> {
    PasswordHash::parse(text).ok().or_else(|| layers(text).skip(1).find_map(|layer| PasswordHash::parse(&layer).ok()))
}

/// Why `text` is no hash that we can check.
pub fn complaint(text: &str) -> String {
    let named = |layer: String| {
        let lower = layer.to_lowercase();
        let bare = lower.strip_prefix("{crypt}").unwrap_or(&lower);
        if bare.starts_with(['!', '*']) && !has_hex_digest(bare) {
            return Some("the password is locked: its hash begins with ! or *".to_owned());
        }
        let kind = UNCHECKABLE.iter().find(|(prefixes, _)| prefixes.iter().any(|prefix| bare.starts_with(prefix)));
        kind.map(|(_, kind)| format!("this is {kind}, which chatauth cannot check"))
    };
    layers(text).find_map(named).unwrap_or_else(|| BadHash::Unreadable.to_string())
}

/// Whether `text`, or what it wraps, has the shape of a hash of any kind.
pub fn looks_like_hash(text: &str) -> bool {
    layers(text).any(|layer| {
        // A shadow file marks a locked hash with "!".
        let bare = layer.trim_start_matches('!');
        let lower = bare.to_lowercase();
        // An administrator may use another mark.
        let is_marked = bare.starts_with(['*', '#']) && lower.trim_start_matches(['*', '#']).starts_with("{crypt}");
        let mut prefixes = UNCHECKABLE.iter().flat_map(|(prefixes, _)| *prefixes).chain(PREFIXES);
        // Django's mark of an account that has no password.
        let is_unusable = layer.len() == 41 && bare.len() == 40 && bare.bytes().all(|b| b.is_ascii_alphanumeric());
        prefixes.any(|prefix| (if prefix.len() > 3 { lower.as_str() } else { bare }).starts_with(prefix))
            || ["$P$", "$H$"].iter().any(|prefix| bare.starts_with(prefix))
            || is_unusable
            || is_marked
            || has_label(bare)
            || has_fields(bare)
            || has_hex_digest(bare)
            || (bare.ends_with('=') && base64(bare).is_some_and(|bytes| bytes.len() >= 16))
    })
}

/// Whether `text` is what a program shows in place of a password.
pub fn is_mask(text: &str) -> bool {
    text.chars().all(|c| "*•●".contains(c))
}

/// Whether `text` is other text in base64.
pub fn is_encoded_text(text: &str) -> bool {
    text.len() >= 8 && text.len().is_multiple_of(4) && base64(text).and_then(readable).is_some()
}

/// `{SCHEME}` at the start, even with nothing after it, or anywhere if a digest's worth of base64 follows.
fn has_label(text: &str) -> bool {
    let Some((before, (label, rest))) = text.split_once('{').and_then(|(a, b)| Some((a, b.split_once('}')?))) else {
        return false;
    };
    let is_name = label.len() >= 2 && label.chars().all(|c| c.is_ascii_alphanumeric() || "-_.|".contains(c));
    let is_capitals = label.starts_with(|c: char| c.is_ascii_uppercase()) && label == label.to_ascii_uppercase();
    is_name && ((before.is_empty() && is_capitals) || has_base64_digest(rest))
}

/// `$kind$salt$output`, or the same with colons.
fn has_fields(text: &str) -> bool {
    text.matches(['$', ':']).count() >= 2 && has_base64_digest(text)
}

fn has_base64_digest(text: &str) -> bool {
    text.split(|c: char| !c.is_ascii_alphanumeric() && !"+/.".contains(c)).any(|run| run.len() >= 22)
}

fn has_hex_digest(text: &str) -> bool {
    text.split(|c: char| !c.is_ascii_hexdigit()).any(|run| run.len() >= 32)
}

/// `text`, then what it wraps, and so on.
fn layers(text: &str) -> impl Iterator<Item = String> {
    std::iter::successors(Some(cells::trim(text).to_owned()), |layer| unwrapped(layer)).take(1 + MOST_WRAPPINGS)
}

fn unwrapped(text: &str) -> Option<String> {
    // A string or bytes as Python, SQL or JSON prints them.
    let literal = text.strip_prefix('b').unwrap_or(text);
    let quoted = ['\'', '"'].into_iter().find_map(|quote| literal.strip_prefix(quote)?.strip_suffix(quote));
    // A line of LDIF, or what is left of one after cutting at the first colon.
    let attribute = text.split_once(':').filter(|(name, _)| matches!(&*cells::heading(name), "" | "userpassword"));
    let hex = ["\\x", "0x"].iter().find_map(|prefix| text.strip_prefix(prefix)).unwrap_or(text);
    let inner = (quoted.map(|quoted| quoted.replace("\\/", "/")))
        .or_else(|| attribute.map(|(_, value)| value.trim_start_matches(':').to_owned()))
        .or_else(|| readable(HEXLOWER_PERMISSIVE.decode(hex.as_bytes()).ok()?))
        .or_else(|| readable(base64(text)?))
        .or_else(|| readable(percent_decode_str(text).collect()).filter(|decoded| decoded != text))?;
    Some(cells::trim(&inner).to_owned())
}

/// In either alphabet, folded or not.
fn base64(text: &str) -> Option<Vec<u8>> {
    BASE64.decode(text.replace(char::is_whitespace, "").replace('-', "+").replace('_', "/")).ok()
}

fn readable(bytes: Vec<u8>) -> Option<String> {
    String::from_utf8(bytes).ok().filter(|text| !text.trim().is_empty() && !text.trim_end().contains(char::is_control))
}

#[cfg(test)]
mod tests {
    use super::*;

    const SSHA: &str = "{SSHA}YlEkJpsKUkhOPKSekqhSbBxpkF7MnxC5";

    fn wrappings(text: &str) -> Vec<String> {
        let (base64, hex) = (BASE64.encode(text), HEXLOWER_PERMISSIVE.encode(text.as_bytes()));
        vec![
            text.to_owned(),
            BASE64.encode(&base64),
            BASE64.encode(format!("{text}\n")),
            base64.trim_end_matches('=').replace('+', "-").replace('/', "_"),
            format!("{}\n {}", &base64[..9], &base64[9..]),
            format!("userPassword:: {base64}"),
            format!(": {base64}"),
            format!("b'{text}'"),
            format!("\\x{hex}"),
            format!("0x{}", hex.to_uppercase()),
            percent_encoding::utf8_percent_encode(text, percent_encoding::NON_ALPHANUMERIC).to_string(),
            base64,
            hex,
        ]
    }

    #[test]
    fn a_hash_is_found_in_any_wrapping() {
        for text in [SSHA, "$2b$04$num.F2PCtXE1zuvA./35M.TS/PFJ5BUNMf8Mq2V3OtzXW6eoR2dFO"] {
            for wrapped in wrappings(text) {
                assert_eq!(hash(&wrapped), Some(PasswordHash::parse(text).unwrap()), "{wrapped}");
            }
        }
    }

    #[test]
    fn a_hash_that_cannot_be_checked_is_no_password_in_any_wrapping() {
        let mysql = format!("*{}", "2A".repeat(20));
        for text in [
            "{SMD5}A9De9kJANxOT3fswuwcipeEyzmo=",
            "{CRYPT}6L9Ed.DkkM20k",
            "{PKCS5S2}hHBuLQWA8H4PAcBYq9W6N+iQdFehEA7BFpp4KClRfBFjbnjVJ5KhAMVSrh3cxya4",
            "{SASL}alice@EXAMPLE.ORG",
            "{K5KEY}",
            "{k5key}",
            "{EXTERNAL}",
            "{totp1}JBSWY3DPEHPK3PXP",
            "{lanman}AAD3B435B51404EE",
            "{X- ORCLLMV}C23413A8A1E7665F",
            "*LK*6L9Ed.DkkM20k",
            "*{CRYPT}6L9Ed.DkkM20k",
            "{ssha}abcdef",
            "!$6$salt$x",
            "$P$HzzVjw5zuktLmHLdseB5CB5qzUMEsA0",
            "$bcrypt-sha256$v=2,t=2b,r=4$CHum4KQYTYjJcSIGl2VQru$.55zFMgwPIT3oXIWFe5H5D0o.WsIhbi",
            "alice:$apr1$0E26VzsC$xHIXW5uxs/XqXJ/rsKnb//",
            "alice:{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g=",
            "sha256$salt$x",
            "bcrypt$$2b$x",
            "5f4dcc3b5aa765d61d8327deb882cf99",
            "md56f64b6580932f5db6ca07302a8d06af7",
            "W6ph5Mm5Pz8GgiULbPgzG37mj9g=",
            "!GYccVIYClmcN7bvrORi48BVdOBdVh1WaacZRZiKn",
            &SSHA[..30],
            &mysql,
        ] {
            for wrapped in wrappings(text) {
                assert!(hash(&wrapped).is_none() && looks_like_hash(&wrapped), "{wrapped}");
            }
        }
    }

    #[test]
    fn an_ordinary_password_is_not_taken_for_a_hash() {
        for text in [
            "!secret",
            "pa$$word",
            "*star*",
            "{curly}brace",
            "$p$ecial",
            "100%25sure",
            "deadbeef",
            "correct horse battery staple",
            "Zx81kQm4TtPw0LrVb7NcYh2JdSe5GaUf",
            "k$9:Qv{2}m$Lp:8w",
        ] {
            assert!(hash(text).is_none() && !looks_like_hash(text), "{text}");
        }
    }
}
