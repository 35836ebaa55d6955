//! `link`: Tinode has made the user that a first `auth` asked for.

use super::call::Call;
use super::wire::{Failure, Reply};

pub async fn run(Call { identity, source, request, .. }: Call<'_>) -> Result<Reply, Failure> {
    identity.logins.link(&source, request.secret()?, request.uid()?).await?;
    Ok(Reply::default())
}
