-- Enums are faster than text to group, join, sort and write. Parquet gives them back as text.
create type line_code as enum (select distinct line from extracts order by line);
create type status_code as enum ('open', 'closed', 'reopened');

create macro with_codes(source) as table
select * replace (try_cast(line as line_code) as line, try_cast(status as status_code) as status)
from query_table(source);
