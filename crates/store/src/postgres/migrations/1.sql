CREATE TABLE accounts (
    id              uuid PRIMARY KEY,
    revision        bigint NOT NULL,
    login           text COLLATE "C" NOT NULL,
    -- A directory has given the login to someone else.
    displaced       boolean NOT NULL,
    password_hash   text,
    directory       text,
    entry_id        text COLLATE "C" CONSTRAINT accounts_entry UNIQUE,
    dn              text,
    uid             text COLLATE "C" CONSTRAINT accounts_uid UNIQUE,
    totp_seed       text,
    totp_last_step  bigint,
    totp_link_until timestamptz,
    level           text NOT NULL CHECK (level IN ('anon', 'auth', 'root')),
    validated       boolean NOT NULL,
    suspended       boolean NOT NULL,
    deactivated     boolean NOT NULL,
    -- For a bot, whose it is; for anyone else, their bots.
    owner           uuid,
    bots            uuid[] NOT NULL,
    name            text,
    email           text,
    tags            text[] NOT NULL,
    created_at      timestamptz NOT NULL,
    expires_at      timestamptz,
    CHECK (password_hash IS NULL OR entry_id IS NULL),
    CHECK (num_nulls(directory, entry_id, dn) IN (0, 3)),
    CHECK (num_nulls(totp_seed, totp_last_step) IN (0, 2))
);
CREATE UNIQUE INDEX accounts_login ON accounts (login) WHERE NOT displaced;

CREATE TABLE addresses (
    medium      text COLLATE "C" CHECK (medium IN ('email', 'phone')),
    value       text COLLATE "C",
    account_id  uuid NOT NULL REFERENCES accounts ON DELETE CASCADE,
    verified_at timestamptz NOT NULL,
    PRIMARY KEY (medium, value)
);
CREATE INDEX addresses_account ON addresses (account_id);

CREATE TABLE oidc_subjects (
    issuer     text COLLATE "C",
    subject    text COLLATE "C",
    account_id uuid NOT NULL REFERENCES accounts ON DELETE CASCADE,
    PRIMARY KEY (issuer, subject)
);
CREATE INDEX oidc_subjects_account ON oidc_subjects (account_id);

-- Codes and sign-ins under way, sealed.
CREATE TABLE tickets (
    digest     bytea PRIMARY KEY,
    revision   bigint NOT NULL,
    content    text NOT NULL,
    expires_at timestamptz NOT NULL
);
CREATE INDEX tickets_expiry ON tickets (expires_at);

CREATE TABLE consumers (
    name       text COLLATE "C" PRIMARY KEY,
    revision   bigint NOT NULL,
    key        text COLLATE "C" NOT NULL CONSTRAINT consumers_key UNIQUE,
    secret     text NOT NULL,
    groups     text[] NOT NULL,
    created_at timestamptz NOT NULL
);

-- No foreign key: Tinode asks for tokens for users who have no account here.
CREATE TABLE tokens (
    digest     bytea PRIMARY KEY,
    sha256     text NOT NULL,
    holder     text COLLATE "C" NOT NULL,
    opens      jsonb NOT NULL,
    expires_at timestamptz NOT NULL
);
CREATE INDEX tokens_holder ON tokens (holder);
CREATE INDEX tokens_expiry ON tokens (expires_at);

-- Unlogged, so that a guess costs no disk sync. A crash of the database empties it.
CREATE UNLOGGED TABLE counters (
    key        bytea PRIMARY KEY,
    count      bigint NOT NULL,
    last_at    timestamptz NOT NULL,
    expires_at timestamptz NOT NULL
);
CREATE INDEX counters_expiry ON counters (expires_at);

CREATE TABLE secret_key (
    only_row    boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    fingerprint text NOT NULL
);
