function [request, ids, progress] = scan_request(given, every_slide)
    % A scan is a survey with the key scan, and perhaps with each user's own points.
    own = {'step_m', 'resume', 'positions_m'};
    [request, ids, progress] = survey_request(rmfield(given, own(isfield(given, own))), every_slide);
    request.scan = struct('step_m', field(given, 'step_m', []), 'resume', logical(field(given, 'resume', false)));
    points_m = field(given, 'positions_m', []);
    if isempty(points_m)
        return
    end
    if ismatrix(points_m) && size(points_m, 2) == 3
        points_m = repmat(permute(points_m, [1, 3, 2]), 1, numel(ids));
    end
    if ndims(points_m) ~= 3 || size(points_m, 2) ~= numel(ids) || size(points_m, 3) ~= 3
        error('movant:invalid', 'positions_m is a %s: give points x 3, or points x %d users x 3', ...
              mat2str(size(points_m)), numel(ids));
    end
    for k = 1:numel(ids)
        request.users{k}.positions_m = reshape(points_m(:, k, :), [], 3);
    end
end
