-- Opens a leader's term, or takes or lists the leases on shares of the sealing. Such a lease holds only in the term that
-- granted it. A sealer of an earlier release seals everything itself and opens no term, so nobody seals beside it.
-- KEYS[2]  the slot's leases
-- ARGV[2]  open | list | acquire | seize, which takes a lease that another holds
-- ARGV[3]  open: the leader's epoch. list: the names follow. Otherwise: the lease's name
-- ARGV[4]  the owner
-- ARGV[5]  milliseconds until it runs out
-- ARGV[6]  the revision of the owner's pipeline file, or '' for any
-- Returns  list: the names that are free, or none if no term is open. acquire and seize: the new epoch, or nil
-- Errors   FENCED, OUTDATED

local leases, action = KEYS[2], ARGV[2]
if action == 'open' then
  return holds(leases, 'sealer', ARGV[3]) and redis.call('HSET', leases, 'opened', ARGV[3]) or FENCED
end

local now, term = nowMicros(), redis.call('HGET', leases, 'sealer:epoch')
local isOpen = term and redis.call('HGET', leases, 'opened') == term
local function isFree(name)
  return redis.call('HGET', leases, name .. ':term') ~= term or numberAt(leases, name .. ':until') <= now
end

if action == 'list' then
  local free = {}
  for index = 3, isOpen and #ARGV or 0 do
    free[#free + 1] = isFree(ARGV[index]) and ARGV[index] or nil
  end
  return free
end

local name = ARGV[3]
if ARGV[6] ~= '' and redis.call('HGET', meta, 'revision') ~= ARGV[6] then
  return redis.error_reply('OUTDATED revision')
end
if not isOpen or not (action == 'seize' or isFree(name) or redis.call('HGET', leases, name .. ':owner') == ARGV[4]) then
  return nil
end
local epoch = digits(nextAfter(numberAt(leases, 'last')))
redis.call('HSET', leases, 'last', epoch, name .. ':epoch', epoch, name .. ':owner', ARGV[4], name .. ':term', term,
  name .. ':until', digits(now + ARGV[5] * 1000))
return epoch
