-- How far each inbox has read. A broker keeps this too, and an inbox goes on from here when the broker has lost it.
create table outbox.inbox_position (
    inbox text not null,
    part text not null, -- a partition, or empty for the whole source
    position text not null, -- in a form of the broker package's own
    primary key (inbox, part)
);

-- A grant "on all tables" covers only those that existed, so whoever runs workers gets this one here.
do $$
declare
    worker regrole;
begin
    for worker in
        select granted.grantee from pg_class, aclexplode(relacl) granted
        where oid = 'outbox.heartbeat'::regclass and granted.privilege_type = 'UPDATE' and granted.grantee <> 0
    loop
        execute format('grant select, insert, update, delete on outbox.inbox_position to %s', worker);
    end loop;
end $$;

insert into outbox.migration (version, oldest_compatible) values (9, 1);
