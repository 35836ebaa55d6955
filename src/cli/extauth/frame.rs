//! What ejabberd writes: a length of two bytes, then fields between colons.

use std::io::{ErrorKind, Read};

use reqwest::Method;

/// `None` once ejabberd has closed the pipe.
pub fn read(input: &mut impl Read) -> std::io::Result<Option<Vec<u8>>> {
    let mut length = [0; 2];
    let frame = input.read_exact(&mut length).and_then(|()| {
        let mut frame = vec![0; u16::from_be_bytes(length).into()];
        input.read_exact(&mut frame).map(|()| frame)
    });
    match frame {
        Err(error) if error.kind() == ErrorKind::UnexpectedEof => Ok(None),
        frame => frame.map(Some),
    }
}

pub struct Request<'a> {
    pub method: Method,
    pub route: &'static str,
    pub fields: Vec<(&'static str, &'a str)>,
}

impl<'a> Request<'a> {
    pub fn parse(frame: &'a [u8]) -> Option<Self> {
        // The password comes last, and may hold colons.
        let mut parts = str::from_utf8(frame).ok()?.splitn(4, ':');
        let (method, route, count) = match parts.next()? {
            "auth" => (Method::GET, "check_password", 3),
            "isuser" => (Method::GET, "user_exists", 2),
            "setpass" => (Method::POST, "set_password", 3),
            "tryregister" => (Method::POST, "register", 3),
            "removeuser" => (Method::POST, "remove_user", 2),
            "removeuser3" => (Method::POST, "remove_user_validate", 3),
            _ => return None,
        };
        let fields: Vec<_> = ["user", "server", "pass"].into_iter().zip(parts).collect();
        // Far above any login and password, and below what a URL can carry.
        (fields.len() == count && frame.len() <= 8192).then_some(Self { method, route, fields })
    }
}
