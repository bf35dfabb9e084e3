-- Outbox schema, version 2. Apply it in one transaction, as version 1.

-- Tells a handler from every other, in any database, and stays through renames. Workers fill it in.
alter table outbox_handler add column uid text;

-- How far each inbox has read. A broker keeps this too, and an inbox goes on from here when the broker has lost it.
create table outbox_inbox_position (
    inbox text not null,
    part text not null, -- a partition, or empty for the whole source
    position text not null, -- in a form of the broker package's own
    primary key (inbox, part)
) without rowid;

-- The version, for when a clean-up has emptied the migration table. Every migration replaces this.
create view outbox_version as select 2 as version, 1 as oldest_compatible;

insert into outbox_migration (version, oldest_compatible) values (2, 1);
