-- How far each inbox has read. A broker keeps this too, and an inbox goes on from here when the broker has lost it.
create table outbox_inbox_position (
    inbox text not null,
    part text not null, -- a partition, or empty for the whole source
    position text not null, -- in a form of the broker package's own
    primary key (inbox, part)
) without rowid;

insert into outbox_migration (version, oldest_compatible) values (2, 1);
