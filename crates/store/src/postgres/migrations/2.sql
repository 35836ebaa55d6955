-- What features store: each kind has its own keys, and its own JSON.
CREATE TABLE records (
    kind       text COLLATE "C",
    key        text COLLATE "C",
    revision   bigint NOT NULL,
    version    integer NOT NULL,
    content    text NOT NULL,
    sealed     boolean NOT NULL,
    exported   boolean NOT NULL,
    owner      uuid REFERENCES accounts ON DELETE CASCADE,
    expires_at timestamptz,
    PRIMARY KEY (kind, key)
);
CREATE INDEX records_owner ON records (owner) WHERE owner IS NOT NULL;
CREATE INDEX records_expiry ON records (expires_at) WHERE expires_at IS NOT NULL;

-- Which replica runs each periodic job.
CREATE TABLE leases (
    name    text COLLATE "C" PRIMARY KEY,
    holder  text NOT NULL,
    ends_at timestamptz NOT NULL
);
