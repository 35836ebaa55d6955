-- PostgreSQL's image runs this once, when its volume is empty.
\getenv store_password STORE_PASSWORD
\getenv tinode_password TINODE_PASSWORD

CREATE USER chatauth PASSWORD :'store_password';
CREATE DATABASE chatauth OWNER chatauth ENCODING 'UTF8' TEMPLATE template0;
REVOKE CONNECT ON DATABASE chatauth FROM PUBLIC;

-- Tinode makes its database, tinode_chat, itself. To do so, it first connects to one that is named after its user.
CREATE USER tinode PASSWORD :'tinode_password' CREATEDB;
CREATE DATABASE tinode OWNER tinode;
