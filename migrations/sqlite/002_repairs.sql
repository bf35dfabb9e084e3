-- Outbox schema, version 2. Apply it in one transaction, as version 1.

-- Tells a handler from every other, in any database, and stays through renames. Workers fill it in.
alter table outbox_handler add column uid text;

-- The version, for when a clean-up has emptied the migration table. Every migration replaces this.
create view outbox_version as select 2 as version, 1 as oldest_compatible;

insert into outbox_migration (version, oldest_compatible) values (2, 1);
