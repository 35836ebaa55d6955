//! The old users in Tinode's tables.

use std::collections::HashMap;
use std::path::Path;

use anyhow::Result;
use chatauth_identity::adoption::{InTinode, OldUser};
use chatauth_identity::model::{Account, AccountKey, Credential, Login};
use chatauth_identity::time::{Clock, SystemClock};
use chatauth_identity::transfer::{Newcomer, NewcomerSecret};
use encoding_rs::Encoding;

use crate::cli::problems::read_file;
use crate::transfer::{Shape, SqlRow, SqlTable, UidKey, tinode};

pub fn read(
    auth: &Path,
    credentials: Option<&Path>,
    key: UidKey,
    encoding: Option<&'static Encoding>,
) -> Result<Vec<OldUser>> {
    let mut lines = HashMap::new();
    let mut users = read_table(auth, encoding, &tinode::AUTH, |line, row| {
        let Some(account) = tinode::user(row, key)?.map(account_for).transpose()? else { return Ok(None) };
        for key in account.uid.map(AccountKey::Uid).into_iter().chain([AccountKey::Login(account.login.clone())]) {
            let index = key.index();
            lines.insert(key, line).map_or(Ok(()), |first| Err(format!("line {first} has the same {index}")))?;
        }
        let (login, uid, as_local) = (account.login.clone(), account.uid, Some(account));
        Ok(Some(OldUser {
            login,
            uid,
            name: None,
            emails: Vec::new(),
            as_local,
            account: None,
            in_tinode: InTinode::NotAsked,
        }))
    })?;
    let Some(credentials) = credentials else { return Ok(users) };
    let mut addresses = HashMap::<_, Vec<String>>::new();
    for (uid, address) in
        read_table(credentials, encoding, &tinode::CREDENTIALS, |_, row| tinode::confirmed_address(row, key))?
    {
        addresses.entry(Some(uid)).or_default().push(address);
    }
    for user in &mut users {
        user.emails = addresses.remove(&user.uid).unwrap_or_default();
    }
    Ok(users)
}

fn read_table<T>(
    path: &Path,
    encoding: Option<&'static Encoding>,
    shape: &Shape,
    mut read: impl FnMut(u32, &SqlRow<'_>) -> Result<Option<T>, String>,
) -> Result<Vec<T>> {
    read_file(path, encoding, |lines, problems| {
        let (mut table, mut items) = (SqlTable::open(lines, shape)?, Vec::new());
        while let Some(row) = table.next(lines)? {
            items.extend(problems.take(lines.number, row.and_then(|row| read(lines.number, &row))).flatten());
        }
        Ok(items)
    })
}

fn account_for(Newcomer { login, secret, uid, level, expires_at, .. }: Newcomer) -> Result<Account, String> {
    let login = Login::parse(&login).ok_or("uname holds no login")?;
    let credential = match secret {
        NewcomerSecret::Hash(hash) => hash.check_cost().map(|()| Credential::Password(hash))?,
        NewcomerSecret::Password(_) => Credential::None,
    };
    Ok(Account { uid, level, expires_at, ..Account::new(login, credential, SystemClock.now()) })
}
