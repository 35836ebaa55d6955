//! `gen`: a token that later stands for this user in `auth`.

use chatauth_identity::model::TinodeGrant;

use super::call::Call;
use super::wire::{Failure, Reply};

pub async fn run(Call { identity, source, request, .. }: Call<'_>) -> Result<Reply, Failure> {
    let grant =
        TinodeGrant { uid: request.uid()?, level: request.level, features: request.features, sent_to: request.cred };
    let issued = identity.tokens.issue_tinode_token(&source, grant, request.lifetime).await?;
    Ok(Reply { ts: Some(issued.expires_at), ..Reply::with_bytes(issued.secret.expose()) })
}
