-- Takes, keeps, gives up or shows a lease, by Redis's own clock.
-- KEYS[2]  the slot's leases
-- ARGV[2]  acquire | renew | release | show
-- ARGV[3]  the lease's name
-- ARGV[4]  acquire: the owner. Otherwise: the epoch
-- ARGV[5]  milliseconds until it runs out
-- ARGV[6]  acquire: the revision of the owner's pipeline file, or '' for any
-- Returns  acquire: the new epoch, or nil if it is taken. show: the owner, or nil
-- Errors   FENCED, OUTDATED

local leases, action, name = KEYS[2], ARGV[2], ARGV[3]
local now = nowMicros()

if action == 'renew' or action == 'release' then
  if not holds(leases, name, ARGV[4]) then
    return action == 'renew' and FENCED or nil
  end
  if action == 'renew' then
    return redis.call('HSET', leases, name .. ':until', digits(now + ARGV[5] * 1000))
  end
  return redis.call('HDEL', leases, name .. ':epoch', name .. ':owner', name .. ':until')
end

local owner = numberAt(leases, name .. ':until') > now and redis.call('HGET', leases, name .. ':owner')
if action == 'show' then
  return owner
end
if ARGV[6] ~= '' and redis.call('HGET', meta, 'revision') ~= ARGV[6] then
  return redis.error_reply('OUTDATED revision')
end
if owner and owner ~= ARGV[4] then
  return nil
end
local epoch = digits(nextAfter(numberAt(leases, 'last')))
redis.call('HSET', leases, 'last', epoch, name .. ':epoch', epoch, name .. ':owner', ARGV[4],
  name .. ':until', digits(now + ARGV[5] * 1000))
return epoch
