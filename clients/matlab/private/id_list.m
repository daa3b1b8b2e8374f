function ids = id_list(ids, every_slide)
    % The users' names as text, which is how replies give them.
    if isempty(ids)
        ids = every_slide();
    end
    ids = cellfun(@(id) char(num2str(id)), cells(ids), 'UniformOutput', false);
end
