//! `del`: Tinode is deleting a user.

use chatauth_identity::model::AccountKey;

use super::call::Call;
use super::wire::{Failure, Reply};

pub async fn run(Call { identity, source, request, .. }: Call<'_>) -> Result<Reply, Failure> {
    identity.accounts.release(&source, &AccountKey::Uid(request.uid()?)).await?;
    Ok(Reply::default())
}
