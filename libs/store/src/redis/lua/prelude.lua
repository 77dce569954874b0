-- Put before every script that works on a running pipeline.
-- ARGV[1]  the id of the state that the caller expects there, and then what the call depends on in other slots, as
--          in "1f2e:9a needs:all:changedAt=1756296000000000"
-- Errors   LOST if the slot does not hold that state; UNCHECKED if it may have lost writes, until a recovery has looked

do
  local found = redis.call('HMGET', meta, 'id', 'server')
  if found[1] ~= string.match(ARGV[1], '^%S*') then
    return redis.error_reply('LOST state')
  end
  -- A slot of layout version 1 has no server.
  if found[2] and found[2] ~= replicationId() then
    return redis.error_reply('UNCHECKED state')
  end
  for field, value in string.gmatch(ARGV[1], ' (%S+)=(%d+)') do
    raise(meta, field, value)
  end
end
