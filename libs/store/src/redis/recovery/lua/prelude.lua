-- Put before every script with which a recovery changes a slot that it has frozen.
-- KEYS[2]  the recovery that has the slot
-- ARGV[1]  the caller's token
-- Errors   FENCED if another recovery has taken over, or the slot may have lost writes again

do
  local found = redis.call('HMGET', KEYS[2], 'token', 'server')
  if found[1] ~= ARGV[1] or found[2] ~= replicationId() then
    return FENCED
  end
end
