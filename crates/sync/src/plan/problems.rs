//! What a user's record shows that only an operator can decide.

use crate::records::{Access, ChatUser, Chats, LeftGroup};
use crate::report::Problem;
use crate::target::Kind;

const MOST_GROUPS_NAMED: usize = 20;

/// `is_admitted` is whether the user should be in.
pub(crate) fn problems(kind: Kind, user: &ChatUser, is_admitted: bool) -> Vec<Problem> {
    let mut messages = Vec::new();
    if is_admitted && user.access == Access::Open && user.is_overruled {
        messages.push(format!(
            "the account is admitted, but its user is shut out there: by a chat admin, or by sync after the backup \
             that chatauth was restored from. To let them in: chatauth sync let-in {}",
            user.login
        ));
    }
    // Otherwise they are about to get their groups back.
    if !is_admitted || user.chats == Chats::Untouched {
        let groups: Vec<_> = user.groups.iter().filter(|group| group.heir.is_none()).collect();
        let mut named: Vec<_> = groups.iter().copied().take(MOST_GROUPS_NAMED).map(describe).collect();
        named.extend((groups.len() > named.len()).then(|| format!("{} more", groups.len() - named.len())));
        messages.extend((!named.is_empty()).then(|| {
            format!(
                "their groups need a new owner: {}. For each: chatauth sync give-group GROUP LOGIN",
                named.join(", ")
            )
        }));
    }
    messages.retain(|_| !user.is_absent);
    messages.into_iter().map(|message| Problem::minor(kind.name, message).of(&user.login)).collect()
}

fn describe(group: &LeftGroup) -> String {
    match &group.refusal {
        Some(refusal) if group.is_kept => format!("{group} ({refusal})"),
        Some(refusal) => format!("{group} ({refusal}; until then, posting in it may fail)"),
        None => group.to_string(),
    }
}
