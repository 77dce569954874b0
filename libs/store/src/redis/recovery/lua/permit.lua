-- Fails unless this user may do all that `swap.lua` does. Each server of a cluster has permissions of its own, and a
-- refusal halfway would leave neither the old state nor the new.

local needed = {
  { 'UNLINK', meta }, { 'RENAME', meta, meta }, { 'PERSIST', meta }, { 'SMEMBERS', meta },
  { 'XDEL', meta, '0' }, { 'ZREM', meta, '0' },
}
for _, command in ipairs(needed) do
  if not redis.acl_check_cmd(unpack(command)) then
    return redis.error_reply('NOPERM this user may not run ' .. command[1])
  end
end
return 1
